export interface Bar {
  readonly label: string;
  readonly value: number;
  readonly low: number;
  readonly high: number;
}

const [WIDTH, LEFT, RIGHT, TOP, ROW] = [820, 280, 60, 48, 28];

/** Ratios as horizontal bars with their ranges, and a line at 1. An SVG that reads on light and dark pages. */
export function barChart(title: string, bars: readonly Bar[]): string {
  const scale = (WIDTH - LEFT - RIGHT) / Math.max(1, ...bars.map(({ high }) => high));
  const x = (value: number): string => (LEFT + value * scale).toFixed(1);
  const bottom = TOP + bars.length * ROW;
  const rows = bars.map(({ label, value, low, high }, index) => {
    const y = TOP + index * ROW + ROW / 2;
    return [
      `<text x="${LEFT - 10}" y="${y + 5}" text-anchor="end">${label}</text>`,
      `<rect x="${LEFT}" y="${y - 10}" width="${(value * scale).toFixed(1)}" height="20" fill="#5b9bd5"/>`,
      `<path d="M${x(low)} ${y - 4}v8m0 -4H${x(high)}m0 -4v8" stroke="#1f2937" fill="none"/>`,
      `<text x="${x(high)}" dx="8" y="${y + 5}" font-weight="bold">${value.toFixed(1)}×</text>`,
    ].join('');
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 36}" font-family="sans-serif" font-size="14" fill="#1f2937">`,
    `<title>${title}</title><rect width="100%" height="100%" fill="#fff"/>`,
    `<text x="16" y="28" font-size="16" font-weight="bold">${title}</text>`,
    ...rows,
    `<path d="M${x(1)} ${TOP}V${bottom + 4}" stroke="#b45309" stroke-dasharray="4 3"/>`,
    `<text x="${x(1)}" y="${bottom + 22}" text-anchor="middle" fill="#b45309">Java TC</text>`,
    `<text x="${WIDTH - 16}" y="${bottom + 22}" text-anchor="end" fill="#6b7280">median and range of the rounds</text>`,
    '</svg>\n',
  ].join('\n');
}
