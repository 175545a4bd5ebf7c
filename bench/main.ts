import { spawnSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { capacity } from './capacity.js';
import { Load, WORKLOADS, type WorkloadName } from './load.js';
import { alternate, type Schedule } from './measure.js';
import { comparison, figure } from './report.js';
import { JAVA_TC } from './rig/coordinators.js';
import { isIsolated, isolated } from './rig/isolation.js';
import { fetchArtifacts } from './rig/maven.js';
import { STORES, setStage } from './stage.js';

const USAGE = `Usage: npm run bench -- [options]

  --workload NAMES     comma-separated: ${Object.keys(WORKLOADS).join(', ')} (tcc)
  --store NAME         ${STORES.join(', ')} (file)
  --java               run the Java TC 2.0.0 beside Verdict, and print ratios
  --java-sync          the same, with its file store syncing
  --port PORT          load a TC that is already running on 127.0.0.1
  --rounds N           turns per coordinator (5)
  --seconds N          length of a turn (4)
  --warm-up N          seconds of load before the first (4; 32 with the Java TC)
  --in-flight N        transactions at a time (the workload's own)
  --rate N             start N transactions a second instead
  --connections N      half TMs, half RMs (8)
  --set KEY=VALUE      a setting for Verdict; may be repeated
  --node-arg=FLAG      a flag for Verdict's Node, such as --cpu-prof; may be repeated
  --capacity           memory and reload time with many open transactions`;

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
    ...{ capacity: flag, help: flag },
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

const choose = <Choice extends string>(choices: readonly Choice[], name: string): Choice =>
  choices.find((choice) => choice === name) ?? fail(`"${name}" is not one of ${choices.join(', ')}`);

const java = given['java-sync'] ? 'sync' : given.java ? 'default' : undefined;
const schedule: Schedule = {
  warmUpSeconds: numberOf('warm-up') ?? (java ? 32 : 4),
  rounds: numberOf('rounds') || 5,
  seconds: numberOf('seconds') || 4,
};

async function measure(workload: WorkloadName): Promise<string> {
  const shape = {
    workload,
    inFlight: numberOf('in-flight'),
    rate: numberOf('rate'),
    connections: numberOf('connections'),
  };
  const port = numberOf('port');
  if (port !== undefined) {
    const load = await Load.connect({ ...shape, ports: [port] });
    const samples = await alternate([{ name: 'the TC', load, programs: [] }], schedule);
    await load.close();
    return comparison([`port ${port}`], samples);
  }
  const properties = Object.fromEntries((given.set ?? []).map((pair) => pair.split(/=(.*)/)));
  const store = choose(STORES, given.store ?? 'file');
  const stage = await setStage({ ...shape, store, java, properties, nodeArgs: given['node-arg'] });
  const samples = await alternate(stage.contenders, schedule);
  await stage.close();
  const names = stage.contenders.map(({ name }) => name);
  const starts = stage.contenders.map(({ name, node }) => `${name} ${figure(node.startMs)} ms`);
  return `${comparison(names, samples)}\n\nStart-up: ${starts.join(', ')}`;
}

if (given.help) {
  console.log(USAGE);
} else if (java && !isIsolated() && process.env.VERDICT_BENCH_CHILD === undefined) {
  fetchArtifacts([JAVA_TC]);
  const env = { ...process.env, VERDICT_BENCH_CHILD: '1' };
  process.exit(spawnSync(...isolated(process.argv), { stdio: 'inherit', env }).status ?? 1);
} else if (given.capacity) {
  console.log(await capacity());
} else {
  const names = Object.keys(WORKLOADS) as WorkloadName[];
  for (const workload of (given.workload ?? 'tcc').split(',').map((name) => choose(names, name))) {
    console.log(`\n${workload}, medians of ${schedule.rounds} rounds\n\n${await measure(workload)}`);
  }
}
