import { writeFileSync } from 'node:fs';
import type { WorkloadName } from '../../server/tools/load.js';
import { contest, javaEntrant, type Result, type StoreName } from '../contest.js';
import { median, progress, type Schedule } from '../measure.js';
import { comparison, figure, medianOf, ratios, table } from '../report.js';
import { type Bar, barChart } from './chart.js';

interface Row {
  readonly label: string;
  readonly store: StoreName;
  readonly workload: WorkloadName;
  readonly javaSyncs?: true;
  readonly target: number;
}

const ROWS: readonly Row[] = [
  { label: 'file, tcc; only Verdict syncs', store: 'file', workload: 'tcc', target: 3 },
  { label: 'file, tcc; both sync', store: 'file', workload: 'tcc', javaSyncs: true, target: 8 },
  { label: 'file, at; only Verdict syncs', store: 'file', workload: 'at', target: 1.5 },
  { label: 'file, hot', store: 'file', workload: 'hot', target: 5 },
  { label: 'MariaDB, tcc', store: 'mariadb', workload: 'tcc', target: 6 },
  { label: 'PostgreSQL, tcc', store: 'postgres', workload: 'tcc', target: 6 },
  { label: 'MariaDB, at', store: 'mariadb', workload: 'at', target: 4 },
  { label: 'Redis, tcc', store: 'redis', workload: 'tcc', target: 4 },
];

/** Every store beside the Java TC: a table, each row's details, and a chart. */
export async function headline(schedule: Schedule, chartPath: string): Promise<string> {
  const lines = [['Store, workload', 'Verdict', 'Java TC', 'Ratio', 'Range of rounds', 'Target']];
  const bars: Bar[] = [];
  const details: string[] = [];
  for (const { label, store, workload, javaSyncs, target } of ROWS) {
    progress(label);
    const entrants = [{ name: 'Verdict', load: { workload } }, javaEntrant({ workload }, javaSyncs)];
    const [ours, theirs] = (await contest(store, entrants, schedule)) as [Result, Result];
    // Java answers AT commits far faster than it finishes them. It is given the better figure.
    const theirKey = workload === 'at' ? 'repliesPerSecond' : 'finishedPerSecond';
    const rounds = ratios(ours.samples, theirs.samples, 'finishedPerSecond', theirKey);
    const bar = { label, value: median(rounds), low: Math.min(...rounds), high: Math.max(...rounds) };
    const rates = [medianOf(ours.samples, 'finishedPerSecond'), medianOf(theirs.samples, theirKey)];
    bars.push(bar);
    lines.push([
      label,
      ...[...rates, bar.value].map(figure),
      `${figure(bar.low)} to ${figure(bar.high)}`,
      figure(target),
    ]);
    const starts = `start-up ${figure(ours.startMs)} ms against ${figure(theirs.startMs)} ms`;
    details.push(`${label} (${starts})\n\n${comparison([ours, theirs])}`);
    progress(`\n${details.at(-1)}\n`);
  }
  writeFileSync(chartPath, barChart("Verdict's transactions a second, as a multiple of the Java TC's", bars));
  return [...details, table(lines), `The chart is in ${chartPath}`].join('\n\n');
}
