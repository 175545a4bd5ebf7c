import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Arena, BARE_SERVER, type Cluster, javaEntrant, type Result, VERDICT } from '../contest.js';
import { median, progress, type Sample, type Schedule } from '../measure.js';
import { comparison, figure, medianOf, ratios, setUpNotes, table } from '../report.js';
import { barChart } from './chart.js';
import { ROWS, type Row, type RowName, type SetUp } from './headline-rows.js';

export interface HeadlineOptions {
  /** Only these are measured. The others keep the results that are in `folder`. */
  readonly rows?: readonly RowName[];
  /** For headline.json and headline.md. */
  readonly folder: string;
  readonly chartPath: string;
}

interface Measured {
  readonly measuredAt: string;
  readonly schedule: Schedule;
  /** Verdict, the Java TC, and perhaps the bare server. */
  readonly results: readonly [Result, Result, Result?];
}
type Measurements = Partial<Record<RowName, Measured>>;

const FORMAT_VERSION = 1;
const ROW_NAMES = Object.keys(ROWS) as RowName[];
/** Of each row's own load, after the JVM has been warmed up with `tcc` at full rate. */
const ROW_WARM_UP_SECONDS = { tcc: 2, others: 8 };

function summaryOf(name: RowName, { results: [ours, java, bare] }: Measured) {
  const row: Row = ROWS[name];
  // Java answers AT commits far faster than it finishes them. It is given the better figure.
  const javaRate = row.load.workload === 'at' ? 'repliesPerSecond' : 'finishedPerSecond';
  const rates = ratios(ours.samples, java.samples, 'finishedPerSecond', javaRate);
  const ratioOf = (key: keyof Sample, other = java): string => figure(median(ratios(ours.samples, other.samples, key)));
  const both = (key: keyof Sample, javaKey = key): string =>
    `${figure(medianOf(ours.samples, key))}; ${figure(medianOf(java.samples, javaKey))}`;
  const gains = row.byLatency ? ratios(java.samples, ours.samples, 'p50Ms') : rates;
  return {
    bar: {
      label: row.byLatency ? `${row.label}, by p50` : row.label,
      value: median(gains),
      low: Math.min(...gains),
      high: Math.max(...gains),
    },
    cells: {
      'Store, workload': row.label,
      'A second: Verdict; Java': both('finishedPerSecond', javaRate),
      'Rate ratio': figure(median(rates)),
      'Range of rounds': `${figure(Math.min(...rates))} to ${figure(Math.max(...rates))}`,
      'p50 ms': both('p50Ms'),
      'p50 ratio': ratioOf('p50Ms'),
      'Round trips': both('roundTrips'),
      Commits: both('commits'),
      'Rate of bare server': bare ? ratioOf('finishedPerSecond', bare) : '-',
      'Memory ratio': ratioOf('memoryMiB'),
      'Start-up ratio': figure(ours.startMs / java.startMs),
    },
  };
}

function detailsOf(name: RowName, measured: Measured): string {
  const results = measured.results.filter((result) => result !== undefined);
  return `${ROWS[name].label} (${measured.measuredAt})\n\n${comparison(results)}\n\n${setUpNotes(results)}`;
}

/** Writes the JSON, the Markdown and the chart, and returns the main table. */
function save(measurements: Measurements, { folder, chartPath }: HeadlineOptions): string {
  const rows = ROW_NAMES.flatMap((name) => (measurements[name] ? [[name, measurements[name]] as const] : []));
  const summaries = rows.map((row) => summaryOf(...row));
  const main = table([Object.keys(summaries[0]?.cells ?? {}), ...summaries.map(({ cells }) => Object.values(cells))]);
  mkdirSync(folder, { recursive: true });
  writeFileSync(
    join(folder, 'headline.json'),
    JSON.stringify({ version: FORMAT_VERSION, rows: measurements }, null, 1),
  );
  writeFileSync(join(folder, 'headline.md'), `${[main, ...rows.map((row) => detailsOf(...row))].join('\n\n')}\n`);
  const bars = summaries.map(({ bar }) => bar);
  writeFileSync(chartPath, barChart("Verdict's speed, as a multiple of the Java TC's", bars));
  return main;
}

function earlierMeasurements(folder: string): Measurements {
  const path = join(folder, 'headline.json');
  if (!existsSync(path)) return {};
  // JSON has no NaN, and writes null for it.
  const { version, rows } = JSON.parse(readFileSync(path, 'utf8'), (_, value) => value ?? Number.NaN);
  if (version !== FORMAT_VERSION) throw new Error(`${path} has format ${version}. Remove it, or choose another --out`);
  return rows;
}

function measureSetUp(
  { store, route = 'direct', javaSyncs }: SetUp,
  names: readonly RowName[],
  schedule: Schedule,
  onRow: (name: RowName, results: Measured['results']) => void,
): Promise<void> {
  return Arena.with(store, route, async (arena) => {
    const pair = [await arena.enter(VERDICT), await arena.enter(javaEntrant(javaSyncs))];
    const run = (clusters: readonly Cluster[], load: Row['load'], turns: Schedule): Promise<Result[]> =>
      arena.measure(
        clusters.map((cluster) => ({ ...cluster, load })),
        turns,
      );
    await run(pair, { workload: 'tcc' }, { ...schedule, rounds: 0 });
    let bare: Cluster | undefined;
    // `at` goes last: the Java TC never works off the backlog that it leaves.
    const isAt = (name: RowName): number => Number(ROWS[name].load.workload === 'at');
    for (const name of names.toSorted((a, b) => isAt(a) - isAt(b))) {
      const { label, load, withBareServer }: Row = ROWS[name];
      progress(label);
      if (withBareServer) bare ??= await arena.enter(BARE_SERVER);
      const ownWarmUp = ROW_WARM_UP_SECONDS[load.workload === 'tcc' ? 'tcc' : 'others'];
      const turns = { ...schedule, warmUpSeconds: Math.min(ownWarmUp, schedule.warmUpSeconds) };
      const results = await run(bare && withBareServer ? [...pair, bare] : pair, load, turns);
      onRow(name, results as [Result, Result, Result?]);
    }
  });
}

/** Every store beside the Java TC. Results are saved after each row, and a set-up that fails does not stop the rest. */
export async function headline(schedule: Schedule, options: HeadlineOptions): Promise<string> {
  const measurements = options.rows ? earlierMeasurements(options.folder) : {};
  const chosen = options.rows ?? ROW_NAMES;
  const errors: unknown[] = [];
  let main = '';
  for (const setUp of new Set(chosen.map((name): SetUp => ROWS[name].setUp))) {
    const names = chosen.filter((name) => ROWS[name].setUp === setUp);
    await measureSetUp(setUp, names, schedule, (name, results) => {
      const measured = { measuredAt: new Date().toISOString(), schedule, results };
      measurements[name] = measured;
      main = save(measurements, options);
      progress(`\n${detailsOf(name, measured)}\n`);
    }).catch((error) => {
      progress(`${names.join()}: ${error.stack}`);
      errors.push(error);
    });
  }
  const report = `${main}\n\nThe results are in ${options.folder}, and the chart is ${options.chartPath}`;
  if (errors.length > 0) throw new AggregateError(errors, `Some rows could not be measured\n\n${report}`);
  return report;
}
