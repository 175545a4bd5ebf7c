import type { Result } from './contest.js';
import { median, type Sample } from './measure.js';

const COLUMNS: readonly (readonly [title: string, key: keyof Sample])[] = [
  ['finished/s', 'finishedPerSecond'],
  ['replies/s', 'repliesPerSecond'],
  ['p50 ms', 'p50Ms'],
  ['p99 ms', 'p99Ms'],
  ['CPU µs/tx', 'cpuMicros'],
  ['load CPU µs/tx', 'loadCpuMicros'],
  ['other CPU µs/tx', 'otherCpuMicros'],
  ['memory MiB', 'memoryMiB'],
  ['backlog', 'backlog'],
  ['failures', 'failures'],
  ['stolen %', 'stolenPercent'],
];

export function figure(value: number): string {
  if (!Number.isFinite(value)) return '-';
  return value >= 100 || Number.isInteger(value) ? Math.round(value).toLocaleString('en') : value.toPrecision(3);
}

/** Markdown, aligned so that it also reads well in a terminal. */
export function table(rows: readonly (readonly string[])[]): string {
  const [header = [], ...body] = rows;
  const widths = header.map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  const line = (row: readonly string[]): string =>
    `| ${widths.map((width, column) => (row[column] ?? '').padEnd(width)).join(' | ')} |`;
  return [header, widths.map((width) => '-'.repeat(width)), ...body].map(line).join('\n');
}

export const medianOf = (samples: readonly Sample[], key: keyof Sample): number =>
  median(samples.map((taken) => taken[key]));

/** Round by round, so that both sides of each ratio saw the same machine. */
export const ratios = (
  ours: readonly Sample[],
  theirs: readonly Sample[],
  key: keyof Sample,
  theirKey = key,
): number[] => ours.map((taken, round) => taken[key] / (theirs[round] as Sample)[theirKey]);

/** Medians for each contender, and the ratio of the first to the second if there are two. */
export function comparison(results: readonly Pick<Result, 'name' | 'samples'>[]): string {
  const rows = results.map(({ name, samples }) => [name, ...COLUMNS.map(([, key]) => figure(medianOf(samples, key)))]);
  const [ours, theirs] = results;
  if (ours && theirs && results.length === 2) {
    rows.push(['ratio', ...COLUMNS.map(([, key]) => figure(median(ratios(ours.samples, theirs.samples, key))))]);
  }
  return table([['', ...COLUMNS.map(([title]) => title)], ...rows]);
}
