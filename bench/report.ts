import type { Result, RoundTrip } from './contest.js';
import { median, type Sample } from './measure.js';

const COLUMNS: readonly (readonly [title: string, key: keyof Sample])[] = [
  ['finished/s', 'finishedPerSecond'],
  ['replies/s', 'repliesPerSecond'],
  ['p50 ms', 'p50Ms'],
  ['p99 ms', 'p99Ms'],
  ['CPU µs/tx', 'cpuMicros'],
  ['load CPU µs/tx', 'loadCpuMicros'],
  ['other CPU µs/tx', 'otherCpuMicros'],
  ['round trips/tx', 'roundTrips'],
  ['commits/tx', 'commits'],
  ['statements/tx', 'statements'],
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

/** Medians for each contender, and the ratios of the first to each of the others. */
export function comparison(results: readonly Pick<Result, 'name' | 'samples'>[]): string {
  const ours = results[0]?.samples ?? [];
  const columns = COLUMNS.filter(([, key]) => !Number.isNaN(medianOf(ours, key)));
  const row = (name: string, value: (key: keyof Sample) => number): string[] => [
    name,
    ...columns.map(([, key]) => figure(value(key))),
  ];
  return table([
    ['', ...columns.map(([title]) => title)],
    ...results.map(({ name, samples }) => row(name, (key) => medianOf(samples, key))),
    ...results
      .slice(1)
      .map(({ name, samples }) => row(`ratio to ${name}`, (key) => median(ratios(ours, samples, key)))),
  ]);
}

export const describeRoundTrip = ({ directMs, relayedMs }: RoundTrip): string =>
  `A round trip to the store takes ${figure(relayedMs)} ms through the relay, and ${figure(directMs)} ms without it.`;

/** Start-up times, and the distance to the store if there is a relay. */
export function setUpNotes(results: readonly Result[]): string {
  const timed = results.filter(({ startMs }) => !Number.isNaN(startMs));
  const starts = timed.map(({ name, startMs }) => `${name} ${figure(startMs)} ms`);
  const roundTrip = results[0]?.roundTrip;
  return `Start-up: ${starts.join(', ')}.${roundTrip ? ` ${describeRoundTrip(roundTrip)}` : ''}`;
}
