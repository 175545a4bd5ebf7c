import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Load, WORKLOADS, type WorkloadName } from '../server/tools/load.js';
import { contest, javaEntrant, STORES } from './contest.js';
import { keepCoresAwake } from './machine.js';
import { alternate, type Schedule } from './measure.js';
import { comparison, figure } from './report.js';
import { JAVA_TC } from './rig/coordinators.js';
import { isolated } from './rig/isolation.js';
import { fetchArtifacts } from './rig/maven.js';
import { ROOT } from './rig/paths.js';
import { capacity } from './studies/capacity.js';
import { growth } from './studies/growth.js';
import { headline } from './studies/headline.js';
import { compaction, latency } from './studies/latency.js';
import { watched } from './studies/watched.js';

const USAGE = `Usage: npm run bench -- [options]

  --workload NAMES     comma-separated: ${Object.keys(WORKLOADS).join(', ')} (tcc)
  --store NAME         ${Object.keys(STORES).join(', ')} (file)
  --java               run the Java TC 2.0.0 beside Verdict, and print ratios
  --java-sync          the same, with its file store syncing
  --port PORT          load a TC that is already running on 127.0.0.1
  --rounds N           turns per coordinator (5)
  --seconds N          length of a turn (4)
  --warm-up N          seconds of load before the first (4; 32 with the Java TC)
  --in-flight N        transactions at a time (the workload's own)
  --rate N             start N transactions a second instead
  --connections N      half TMs, half RMs (8)
  --keep-awake         keep idle cores spinning, which steadies a virtual machine on a busy host
  --set KEY=VALUE      a setting for Verdict; may be repeated
  --node-arg=FLAG      a flag for Verdict's Node, such as --cpu-prof; may be repeated
  --study NAMES        a fixed set of runs instead, comma-separated:
                         headline    every store beside the Java TC, with a chart (--chart FILE)
                         latency     at 1,000 a second and with one in flight, beside the Java TC
                         compaction  the longest pause, with 100,000 transactions open
                         capacity    memory and reload time with many open transactions
                         growth      more connections, open transactions and nodes
                         watched     the cost of metrics and an open console`;

const text = { type: 'string' } as const;
const flag = { type: 'boolean' } as const;
const texts = { type: 'string', multiple: true } as const;

function fail(message: string): never {
  console.error(`${message}\n\n${USAGE}`);
  process.exit(1);
}

function parseOptions() {
  const options = {
    ...{ workload: text, store: text, java: flag, 'java-sync': flag, port: text, rounds: text, seconds: text },
    ...{ 'warm-up': text, 'in-flight': text, rate: text, connections: text, set: texts, 'node-arg': texts },
    ...{ study: text, chart: text, 'keep-awake': flag, help: flag },
  };
  try {
    return parseArgs({ options }).values;
  } catch (error) {
    return fail((error as Error).message);
  }
}

const given = parseOptions();

function numberOf(name: keyof typeof given): number | undefined {
  if (given[name] === undefined) return undefined;
  return Number(given[name]) >= 0 ? Number(given[name]) : fail(`--${name} needs a number`);
}

function choose<Choices extends object>(choices: Choices, name: string): keyof Choices {
  if (Object.hasOwn(choices, name)) return name as keyof Choices;
  return fail(`"${name}" is not one of ${Object.keys(choices).join(', ')}`);
}

const schedule = (withJava: boolean): Schedule => ({
  warmUpSeconds: numberOf('warm-up') ?? (withJava ? 32 : 4),
  rounds: numberOf('rounds') || 5,
  seconds: numberOf('seconds') || 4,
});

const STUDIES = {
  headline: () => headline(schedule(true), given.chart ?? join(ROOT, 'docs/images/speed.svg')),
  latency: () => latency(schedule(true)),
  compaction,
  capacity,
  growth: () => growth(schedule(false)),
  watched: () => watched(schedule(false)),
};

const withJava = Boolean(given.java || given['java-sync']);

async function measure(workload: WorkloadName): Promise<string> {
  const load = {
    workload,
    inFlight: numberOf('in-flight'),
    rate: numberOf('rate'),
    connections: numberOf('connections'),
  };
  const port = numberOf('port');
  if (port !== undefined) {
    const connected = await Load.connect({ ...load, ports: [port] }).catch((error) => fail(`--port: ${error.message}`));
    const [samples = []] = await alternate(
      [{ name: 'the TC', load: connected, programs: [], warmsSlowly: true }],
      schedule(false),
    );
    await connected.close();
    return comparison([{ name: `port ${port}`, samples }]);
  }
  const properties = Object.fromEntries((given.set ?? []).map((pair) => pair.split(/=(.*)/)));
  const verdict = { name: 'Verdict', load, properties, runtimeArgs: given['node-arg'] };
  const entrants = withJava ? [verdict, javaEntrant(load, given['java-sync'])] : [verdict];
  const results = await contest(choose(STORES, given.store ?? 'file'), entrants, schedule(withJava));
  const starts = results.map(({ name, startMs }) => `${name} ${figure(startMs)} ms`);
  return `${comparison(results)}\n\nStart-up: ${starts.join(', ')}`;
}

const studies = given.study?.split(',').map((name) => choose(STUDIES, name));
const workloads = studies ? [] : (given.workload ?? 'tcc').split(',').map((name) => choose(WORKLOADS, name));
const needsJava = withJava || studies?.includes('headline') || studies?.includes('latency');

if (given.help) {
  console.log(USAGE);
} else if (needsJava && process.env.VERDICT_BENCH_CHILD === undefined) {
  fetchArtifacts([JAVA_TC]);
  const env = { ...process.env, VERDICT_BENCH_CHILD: '1' };
  const command = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  process.exit(spawnSync(...isolated(command), { stdio: 'inherit', env }).status ?? 1);
} else {
  if (given['keep-awake']) keepCoresAwake();
  for (const name of studies ?? []) console.log(`\n${name}\n\n${await STUDIES[name]()}`);
  for (const workload of workloads) console.log(`\n${workload}, medians of the rounds\n\n${await measure(workload)}`);
}
