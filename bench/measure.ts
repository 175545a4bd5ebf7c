import type { Load } from '../server/tools/load.js';
import { machineTimes, stolenPercent } from './machine.js';
import type { Program } from './rig/programs.js';

/** One turn of one coordinator. CPU and memory are NaN for a TC that we did not start. */
export interface Sample {
  readonly finishedPerSecond: number;
  readonly repliesPerSecond: number;
  readonly failures: number;
  readonly backlog: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly maxMs: number;
  /** Per reply. */
  readonly cpuMicros: number;
  readonly loadCpuMicros: number;
  /** The rest of the machine, which is mostly the store's server. */
  readonly otherCpuMicros: number;
  readonly memoryMiB: number;
  readonly stolenPercent: number;
  /** Per transaction, as the relay and the store's server count them. NaN where they cannot. */
  readonly roundTrips: number;
  readonly commits: number;
  readonly statements: number;
}

type Counts = Partial<Pick<Sample, 'roundTrips' | 'commits' | 'statements'>>;

export interface Contender {
  readonly name: string;
  readonly load: Load;
  readonly programs: readonly Program[];
  /** Whether it needs the whole warm-up, as a JVM does, and not just its first turn. */
  readonly warmsSlowly?: boolean;
  /** How many transactions are under way when a turn ends. They are not in its rate, but they are in its counts. */
  readonly inFlight?: number;
  /** Running totals. */
  counts?(): Promise<Counts>;
}

export interface Schedule {
  readonly warmUpSeconds: number;
  readonly rounds: number;
  readonly seconds: number;
}

const WARM_UP_TURN_SECONDS = 4;

export function progress(text: string): void {
  console.error(`  ${text}`);
}

export function ownCpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

async function sample({ load, programs, counts, inFlight = 0 }: Contender, seconds: number): Promise<Sample> {
  const total = (read: (program: Program) => number): number =>
    programs.length === 0 ? Number.NaN : programs.reduce((sum, program) => sum + read(program), 0);
  const read = () => ({
    atMs: performance.now(),
    cpuMs: total((program) => program.cpuMs()),
    loadCpuMs: ownCpuMs(),
    memoryMiB: total((program) => program.memoryMiB()),
    backlog: load.backlog,
    ...machineTimes(),
  });
  const countsBefore = await counts?.();
  const start = read();
  let end = start;
  const { finished, replies, failures, latencies } = await load.run(seconds, () => {
    end = read();
  });
  const countsAfter = await counts?.();
  const countEach = (key: keyof Counts): number =>
    (Number(countsAfter?.[key]) - Number(countsBefore?.[key])) / (replies + failures + inFlight);
  const spent = (key: keyof typeof start): number => end[key] - start[key];
  const microsEach = (ms: number): number => (ms * 1000) / replies;
  return {
    finishedPerSecond: (finished * 1000) / spent('atMs'),
    repliesPerSecond: (replies * 1000) / spent('atMs'),
    failures,
    backlog: end.backlog,
    p50Ms: latencies.quantile(0.5),
    p99Ms: latencies.quantile(0.99),
    maxMs: latencies.maxMs,
    cpuMicros: microsEach(spent('cpuMs')),
    loadCpuMicros: microsEach(spent('loadCpuMs')),
    otherCpuMicros: microsEach(Math.max(0, spent('busyMs') - spent('cpuMs') - spent('loadCpuMs'))),
    memoryMiB: end.memoryMiB,
    stolenPercent: stolenPercent(start, end, spent('atMs')),
    roundTrips: countEach('roundTrips'),
    commits: countEach('commits'),
    statements: countEach('statements'),
  };
}

/**
 * Measures the contenders in alternating turns, with the others frozen: the machine's speed drifts, and a Java TC
 * works off its backlog when left running. Returns each one's samples.
 */
export async function alternate(contenders: readonly Contender[], schedule: Schedule): Promise<Sample[][]> {
  try {
    return await takeTurns(contenders, schedule);
  } finally {
    for (const program of contenders.flatMap(({ programs }) => programs)) program.signal('SIGCONT');
  }
}

async function takeTurns(contenders: readonly Contender[], schedule: Schedule): Promise<Sample[][]> {
  const turn = (contender: Contender, seconds: number): Promise<Sample> => {
    for (const other of contenders) {
      for (const program of other.programs) program.signal(other === contender ? 'SIGCONT' : 'SIGSTOP');
    }
    return sample(contender, seconds);
  };
  // In short turns too, since a Java TC that is frozen for 15 s drops its clients when it wakes.
  for (let warm = 0; warm < schedule.warmUpSeconds; warm += WARM_UP_TURN_SECONDS) {
    progress(`warming up, ${warm} of ${schedule.warmUpSeconds} s`);
    const seconds = Math.min(WARM_UP_TURN_SECONDS, schedule.warmUpSeconds - warm);
    for (const contender of contenders) await turn(contender, warm === 0 || contender.warmsSlowly ? seconds : 0.2);
  }
  const samples = contenders.map((): Sample[] => []);
  for (let round = 1; round <= schedule.rounds; round++) {
    for (const [index, contender] of contenders.entries()) {
      const taken = await turn(contender, schedule.seconds);
      if (taken.repliesPerSecond === 0) {
        const output = contender.programs[0]?.output.slice(-2000) ?? '';
        throw new Error(`${contender.name} served nothing in round ${round} (${taken.failures} refusals)\n${output}`);
      }
      samples[index]?.push(taken);
      progress(
        `round ${round} of ${schedule.rounds}: ${contender.name} finished ${Math.round(taken.finishedPerSecond)}/s`,
      );
    }
  }
  return samples;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] as number) + (sorted[Math.ceil(middle)] as number)) / 2;
}
