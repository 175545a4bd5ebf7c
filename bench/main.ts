import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Load, WORKLOADS, type WorkloadName } from '../server/tools/load.js';
import { BARE_SERVER, contest, type Entrant, javaEntrant, type Route, VERDICT } from './contest.js';
import { keepCoresAwake } from './machine.js';
import { alternate, type Schedule } from './measure.js';
import { comparison, setUpNotes } from './report.js';
import { JAVA_TC } from './rig/coordinators.js';
import { restartIsolated } from './rig/isolation.js';
import { fetchArtifacts } from './rig/maven.js';
import { CACHE, ROOT } from './rig/paths.js';
import { STORES, type StoreName } from './stores.js';
import { capacity } from './studies/capacity.js';
import { growth } from './studies/growth.js';
import { headline } from './studies/headline.js';
import { ROWS } from './studies/headline-rows.js';
import { compaction, latency } from './studies/latency.js';
import { sizes } from './studies/sizes.js';
import { watched } from './studies/watched.js';

const USAGE = `Usage: npm run bench -- [options]

  --workload NAMES     comma-separated: ${Object.keys(WORKLOADS).join(', ')} (tcc)
  --store NAME         ${Object.keys(STORES).join(', ')} (file)
  --far                put the store about 1.5 ms away, behind a relay that also counts round trips
  --count              count round trips with a relay that does not delay (it still takes CPU)
  --java               run the Java TC 2.0.0 beside Verdict, and print ratios
  --java-sync          the same, with its file store syncing
  --released           run the last release of Verdict beside it
  --bare               run a server beside it that only syncs and answers (tcc, at and empty)
  --port PORT          load a TC that is already running on 127.0.0.1
  --rounds N           turns per coordinator (5)
  --seconds N          length of a turn (4)
  --warm-up N          seconds of load before the first (4; 32 with the Java TC)
  --in-flight N        transactions at a time (the workload's own)
  --rate N             start N transactions a second instead
  --connections N      half TMs, half RMs (8)
  --keep-awake         keep idle cores spinning, which steadies a virtual machine on a busy host
  --set KEY=VALUE      a setting for Verdict; may be repeated
  --versus KEY=VALUE   run a second Verdict beside it, which differs by this setting; may be repeated
  --node-arg=FLAG      a flag for Verdict's Node, such as --cpu-prof; may be repeated
  --study NAMES        a fixed set of runs instead, comma-separated:
                         headline    every store beside the Java TC, with a chart
                         latency     at 1,000 a second and with one in flight, beside the Java TC
                         compaction  the longest pause, with 100,000 transactions open
                         capacity    memory and reload time with many open transactions
                         growth      more connections, open transactions and nodes
                         sizes       each operation at ten times its size, in --store or in all
                         watched     the cost of metrics and an open console

For the headline study, besides --rounds, --seconds and --warm-up:
  --rows NAMES         measure only these, and keep the saved results of the others:
                         ${Object.keys(ROWS)
                           .join(', ')
                           .replace(/(.{60,}?,) /g, `$1\n${' '.repeat(25)}`)}
  --out FOLDER         where headline.json and headline.md are written after each row (.cache/bench)
  --chart FILE         (docs/images/speed.svg)`;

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
    ...{
      'warm-up': text,
      'in-flight': text,
      rate: text,
      connections: text,
      set: texts,
      versus: texts,
      'node-arg': texts,
    },
    ...{ far: flag, count: flag, released: flag, bare: flag, rows: text, out: text },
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

const rows = given.rows?.split(',').map((name) => choose(ROWS, name));

const STUDIES = {
  headline: () =>
    headline(schedule(true), {
      rows,
      folder: given.out ?? join(CACHE, 'bench'),
      chartPath: given.chart ?? join(ROOT, 'docs/images/speed.svg'),
    }),
  latency: () => latency(schedule(true)),
  compaction,
  capacity,
  growth: () => growth(schedule(false)),
  sizes: () => sizes(given.store ? [store] : (Object.keys(STORES) as StoreName[])),
  watched: () => watched(schedule(false)),
};

const withJava = Boolean(given.java || given['java-sync']);
const store = choose(STORES, given.store ?? 'file');
const route: Route = (given.far && 'far') || (given.count && 'counted') || 'direct';
if (store === 'file' && route !== 'direct') fail('--far and --count need a --store that has a server');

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
  const verdictWith = (...pairs: string[]): Entrant => ({
    ...VERDICT,
    properties: Object.fromEntries([...(given.set ?? []), ...pairs].map((pair) => pair.split(/=(.*)/))),
    runtimeArgs: given['node-arg'],
  });
  const entrants = [verdictWith(), ...(given.versus ?? []).map((pair) => ({ ...verdictWith(pair), name: pair }))];
  if (withJava) entrants.push(javaEntrant(given['java-sync']));
  if (given.released) entrants.push({ name: 'last release', kind: 'released' });
  if (given.bare) entrants.push(BARE_SERVER);
  const loaded = entrants.map((entrant) => ({ ...entrant, load }));
  const results = await contest(store, loaded, schedule(withJava), route);
  return `${comparison(results)}\n\n${setUpNotes(results)}`;
}

const studies = (given.study ?? (rows && 'headline'))?.split(',').map((name) => choose(STUDIES, name));
const workloads = studies ? [] : (given.workload ?? 'tcc').split(',').map((name) => choose(WORKLOADS, name));
const needsJava = withJava || studies?.includes('headline') || studies?.includes('latency');

if (given.help) {
  console.log(USAGE);
} else {
  if (needsJava) restartIsolated(() => fetchArtifacts([JAVA_TC]));
  if (given['keep-awake']) keepCoresAwake();
  for (const name of studies ?? []) console.log(`\n${name}\n\n${await STUDIES[name]()}`);
  for (const workload of workloads) console.log(`\n${workload}, medians of the rounds\n\n${await measure(workload)}`);
}
