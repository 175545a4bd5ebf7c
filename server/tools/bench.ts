// `verdict bench`: the load generator against any TC.

import { setTimeout as sleep } from 'node:timers/promises';
import { causeOf } from '../../store/base/runtime.js';
import { ConfigError } from '../config/setting.js';
import { spellOut } from '../log.js';
import { parseHostPort } from '../remote/host-port.js';
import { helpRow, parseOptions, stopSignal, wholeNumber } from './command-line.js';
import { type Address, APPLICATION, Load, type LoadOptions, type Tally, WORKLOADS, type WorkloadName } from './load.js';

const OPTIONS = {
  address: { type: 'string', multiple: true },
  workload: { type: 'string', default: 'tcc' },
  seconds: { type: 'string', default: '10' },
  warmup: { type: 'string', default: '3' },
  rate: { type: 'string' },
  'in-flight': { type: 'string' },
  connections: { type: 'string' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const;

const HELP = [
  'Usage: verdict bench --address HOST:PORT [options]',
  `\nLoads a TC, Verdict or Java, as the application ${APPLICATION}, with resources and rows of its own.`,
  'Without --rate it takes all the capacity that it can get.\n\nOptions:',
  helpRow('--address HOST:PORT', 'the TC; for a cluster, every node, repeated or with commas'),
  helpRow('--workload NAME', `${Object.keys(WORKLOADS).join(', ')} (tcc)`),
  helpRow('--seconds N', 'how long to measure (10)'),
  helpRow('--warmup N', 'seconds of load before that (3)'),
  helpRow('--in-flight N', 'transactions at a time (256; for hot, 64)'),
  helpRow('--rate N', 'instead, begin N transactions a second whatever the replies'),
  helpRow('--connections N', 'half TMs, half RMs (8, or 2 for each node if that is more)'),
  helpRow('--json', 'print the result as JSON'),
  '\nExit status: 0 if every transaction succeeded and finished, 1 otherwise.',
].join('\n');

/** Short, so that the TC soon rolls back what a killed run left open. */
const TIMEOUT_MS = 60_000;
const SECONDS_MAX = 86_400;
/** How long to wait for phase two while no branch is called. */
const STALLED_SECONDS_MAX = 60;
const LAST_ANSWERS_MS = 250;

interface Plan {
  readonly nodes: readonly Address[];
  readonly load: Omit<LoadOptions, 'ports'>;
  readonly seconds: number;
  readonly warmupSeconds: number;
}

interface Result {
  readonly version: 1;
  readonly workload: WorkloadName;
  readonly seconds: number;
  readonly finishedPerSecond: number;
  readonly answeredPerSecond: number;
  /** Absent if no transaction succeeded. */
  readonly latencyMs: { readonly p50: number; readonly p99: number; readonly max: number } | undefined;
  readonly failures: number;
  readonly firstFailure: string | undefined;
}

function planOf(values: ReturnType<typeof parseOptions<typeof OPTIONS>>): Plan {
  const nodes = (values.address ?? [])
    .flatMap((list) => list.split(','))
    .map((one) => parseHostPort('--address', one, 8091));
  if (nodes.length === 0) throw new ConfigError('Say which TC to load, with --address HOST:PORT');
  if (!Object.hasOwn(WORKLOADS, values.workload)) {
    throw new ConfigError(`--workload: expected one of ${Object.keys(WORKLOADS).join(', ')}`);
  }
  if (values.rate && values['in-flight']) throw new ConfigError('Give --rate or --in-flight, not both');
  const number = (option: 'rate' | 'in-flight' | 'connections', min: number, max: number): number | undefined =>
    values[option] === undefined ? undefined : wholeNumber(option, values[option], min, max);
  return {
    nodes,
    seconds: wholeNumber('seconds', values.seconds, 1, SECONDS_MAX),
    warmupSeconds: wholeNumber('warmup', values.warmup, 0, SECONDS_MAX),
    load: {
      workload: values.workload as WorkloadName,
      rate: number('rate', 1, 1_000_000),
      inFlight: number('in-flight', 1, 100_000),
      connections: number('connections', 2 * nodes.length, 1000) ?? Math.max(8, 2 * nodes.length),
      timeoutMs: TIMEOUT_MS,
    },
  };
}

const rounded = (value: number): number => Math.round(value * 100) / 100;
const progress = (line: string): void => console.error(spellOut(line));

function resultOf(workload: WorkloadName, tally: Tally, seconds: number): Result {
  const { latencies, replies, finished, failures, firstFailure } = tally;
  const quantile = (share: number): number => rounded(Math.min(latencies.quantile(share), latencies.maxMs));
  return {
    version: 1,
    workload,
    seconds: rounded(seconds),
    finishedPerSecond: Math.round(finished / seconds),
    answeredPerSecond: Math.round(replies / seconds),
    latencyMs: replies > 0 ? { p50: quantile(0.5), p99: quantile(0.99), max: quantile(1) } : undefined,
    failures,
    firstFailure,
  };
}

const latencyText = ({ latencyMs }: Result): string =>
  latencyMs ? `p50 ${latencyMs.p50} ms, p99 ${latencyMs.p99} ms, max ${latencyMs.max} ms` : 'none succeeded';

function summaryOf(result: Result): string {
  const { workload, seconds, finishedPerSecond, answeredPerSecond, failures, firstFailure } = result;
  return [
    `Workload  ${workload}, for ${seconds} s`,
    `Finished  ${finishedPerSecond} transactions/s (every branch has heard the outcome)`,
    `Answered  ${answeredPerSecond} transactions/s (the TM has its reply)`,
    `Latency   ${latencyText(result)} (from begin to that reply)`,
    `Failed    ${failures}${firstFailure === undefined ? '' : `; the first: ${spellOut(firstFailure)}`}`,
  ].join('\n');
}

/** Runs with a line of progress each second. */
async function measure(load: Load, { load: { workload } }: Plan, label: string, seconds: number, stop: AbortSignal) {
  const startMs = performance.now();
  const elapsedSeconds = (): number => (performance.now() - startMs) / 1000;
  const ticks = setInterval(() => {
    const soFar = resultOf(workload, load.tally, elapsedSeconds());
    const rates = `${soFar.finishedPerSecond} finished/s, ${latencyText(soFar)}, ${soFar.failures} failed`;
    progress(`${label} ${Math.round(soFar.seconds)}/${seconds} s: ${rates}`);
  }, 1000);
  let measuredSeconds = seconds;
  const atEnd = (): void => {
    clearInterval(ticks);
    measuredSeconds = elapsedSeconds();
  };
  const tally = await load.run(seconds, atEnd, stop);
  return resultOf(workload, tally, measuredSeconds);
}

/** The Java TC commits AT branches in the background. With no RM left to call, it would keep them for ever. */
async function awaitPhaseTwo(load: Load): Promise<void> {
  await sleep(LAST_ANSWERS_MS);
  for (let stalledSeconds = 0; load.backlog > 0; ) {
    const before = load.backlog;
    if (stalledSeconds >= STALLED_SECONDS_MAX) throw new Error(`The TC has not finished ${before} transactions`);
    progress(`Waiting for the TC to finish ${before} transactions`);
    await sleep(1000);
    stalledSeconds = load.backlog < before ? 0 : stalledSeconds + 1;
  }
  await sleep(LAST_ANSWERS_MS);
}

async function runPlan(load: Load, plan: Plan, asJson: boolean): Promise<number> {
  const stop = stopSignal();
  if (plan.warmupSeconds > 0) {
    await measure(load, plan, 'Warming up', plan.warmupSeconds, stop);
    await awaitPhaseTwo(load);
  }
  if (stop.aborted) return 1;
  const result = await measure(load, plan, 'Measuring', plan.seconds, stop);
  console.log(asJson ? JSON.stringify(result) : summaryOf(result));
  await awaitPhaseTwo(load);
  return result.failures === 0 ? 0 : 1;
}

/** Resolves with the exit code. */
export async function runBench(args: readonly string[]): Promise<number> {
  const values = parseOptions('bench', args, OPTIONS);
  if (values.help) {
    console.log(HELP);
    return 0;
  }
  const plan = planOf(values);
  const load = await Load.connectTo(plan.nodes, plan.load).catch((error) => {
    throw new ConfigError(`Cannot use the TC at ${values.address}: ${causeOf(error)}`);
  });
  const lost = load.disconnected().then(() => Promise.reject(new Error('The connection to the TC was lost')));
  try {
    return await Promise.race([runPlan(load, plan, values.json ?? false), lost]);
  } catch (error) {
    progress(
      `verdict: ${causeOf(error)}. To finish what is left of ${APPLICATION}, run again with --rate 1 --seconds 90.`,
    );
    return 1;
  }
}
