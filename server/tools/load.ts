import { setTimeout as sleep, setImmediate as yieldToReplies } from 'node:timers/promises';
import { BranchType, ExceptionCode, GlobalStatus, nameOf, ResultCode } from '../../codec/enums.js';
import { type Message, type MessageOf, MessageType } from '../../codec/messages.js';
import { Latencies } from './latencies.js';
import { type BranchCall, doneStatusOf, WireClient } from './wire-client.js';

export const WORKLOADS = {
  tcc: { branchType: BranchType.TCC, branches: 2, inFlight: 256, commits: true, hot: false },
  at: { branchType: BranchType.AT, branches: 2, inFlight: 256, commits: true, hot: false },
  rollback: { branchType: BranchType.AT, branches: 2, inFlight: 256, commits: false, hot: false },
  empty: { branchType: BranchType.AT, branches: 0, inFlight: 256, commits: true, hot: false },
  hot: { branchType: BranchType.AT, branches: 2, inFlight: 64, commits: true, hot: true },
} as const;
export type WorkloadName = keyof typeof WORKLOADS;

export interface LoadOptions {
  readonly workload: WorkloadName;
  /** The nodes of one cluster, on this machine. Each gets its share of the connections, and of the transactions. */
  readonly ports: readonly number[];
  /** Half TMs, half RMs. */
  readonly connections?: number;
  readonly inFlight?: number;
  /** Starts this many transactions a second, whatever the replies, and times them from their planned start. */
  readonly rate?: number;
  /** The timeout of each transaction. */
  readonly timeoutMs?: number;
}

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface Tally {
  /** Transactions whose last branch has been told the outcome. */
  finished: number;
  /** Transactions whose TM has had the expected reply. */
  replies: number;
  /** Those that were refused or gave up on the hot row. */
  failures: number;
  /** What the TC said to the first of them. */
  firstFailure?: string;
  /** From begin to the TM's last reply. */
  readonly latencies: Latencies;
}

/**
 * A TC may send a branch's phase two to any RM of its resource, and the Java TC also lists an RM under every resource
 * of its application. So both names are ones that no real client has. They are the same in every run, so that a run
 * finishes what a killed one left, and so that the TC's metrics gain one application rather than one a run.
 */
export const APPLICATION = 'verdict-bench';
export const RESOURCES = [`${APPLICATION}://db/orders`, `${APPLICATION}://db/stock`];
const TCC_CONTEXT = JSON.stringify({ actionContext: { action: 'reserve', account: 'a-1234567', amount: 1250 } }).padEnd(
  90,
);
const TIMEOUT_MS = 600_000;
const HOT_RETRIES = 30;
const HOT_RETRY_MS = 10;
const DRAIN_MS_MAX = 60_000;
const REGISTER_MS_MAX = 10_000;
/** At a fixed rate, a transaction that would be one more than this is not begun, and counts as failed. */
const ACTIVE_MAX = 100_000;

interface Pair {
  readonly tm: WireClient;
  readonly rm: WireClient;
}

const newTally = (): Tally => ({ finished: 0, replies: 0, failures: 0, latencies: new Latencies() });

/** Rejects, rather than waits for ever, when what is at the address is no TC. */
async function register({ host, port }: Address, resources?: readonly string[]): Promise<WireClient> {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(new Error(`no answer in ${REGISTER_MS_MAX / 1000} s`)), REGISTER_MS_MAX);
  const options = { host, port, resources, applicationId: APPLICATION, group: APPLICATION, signal: abort.signal };
  try {
    return await WireClient.register(options, (client) => {
      client.onBadInput = (error) => abort.abort(new Error(`its answer is not Seata's protocol: ${error.message}`));
      client.onCall = answerIfOurs;
    });
  } catch (error) {
    throw abort.signal.reason ?? error;
  } finally {
    clearTimeout(timer);
  }
}

/** Saying "done" for another's branch would lose its commit or its rollback. Silence makes the TC ask again. */
const answerIfOurs: WireClient['onCall'] = (call) =>
  RESOURCES.includes(call.resourceId) ? doneStatusOf(call) : undefined;

/** Drives one workload against a TC. Written with callbacks: it shares the cores with what it measures. */
export class Load {
  /** Of the present run, so far. */
  tally = newTally();
  private readonly shape: (typeof WORKLOADS)[WorkloadName];
  /** Branches not yet told the outcome, by xid. */
  private readonly untold = new Map<string, number>();
  /** As behind a database's row lock, one transaction at a time tries for the hot row. */
  private readonly hotQueue: (() => void)[] = [];
  private readonly rowPrefix = Math.random().toString(36).slice(2, 8);
  private rows = 0;
  private active = 0;
  private refilling = false;

  private constructor(
    private readonly options: Omit<LoadOptions, 'ports'>,
    private readonly pairs: readonly Pair[],
  ) {
    this.shape = WORKLOADS[options.workload];
    for (const { rm } of pairs) {
      rm.onCall = (call, id) => {
        this.told(call);
        return answerIfOurs(call, id);
      };
    }
  }

  static connect(options: LoadOptions): Promise<Load> {
    return Load.connectTo(
      options.ports.map((port) => ({ host: '127.0.0.1', port })),
      options,
    );
  }

  static async connectTo(nodes: readonly Address[], options: Omit<LoadOptions, 'ports'>): Promise<Load> {
    const pairs: Pair[] = [];
    while (pairs.length * 2 < (options.connections ?? 8)) {
      const node = nodes[pairs.length % nodes.length] as Address;
      pairs.push({ tm: await register(node), rm: await register(node, RESOURCES) });
    }
    return new Load(options, pairs);
  }

  /** Resolves when any of its connections has closed. */
  disconnected(): Promise<void> {
    return Promise.race(this.pairs.flatMap(({ tm, rm }) => [tm.closed, rm.closed]));
  }

  /** Transactions that were answered or begun, and whose branches have not all heard the outcome. */
  get backlog(): number {
    return this.untold.size;
  }

  /** Runs for a while, or until `stop`, then lets the transactions in flight end. `atEnd` runs as the tally is closed. */
  async run(seconds: number, atEnd: () => void = () => {}, stop?: AbortSignal): Promise<Tally> {
    this.tally = newTally();
    const { rate, inFlight = this.shape.inFlight } = this.options;
    if (rate === undefined) {
      this.refilling = true;
      for (let slot = 0; slot < inFlight; slot++) this.begin(this.pairFor(slot), performance.now());
      await sleep(seconds * 1000, undefined, { signal: stop }).catch(() => {});
      this.refilling = false;
    } else await this.pace(rate, seconds, stop);
    const { tally } = this;
    this.tally = newTally();
    atEnd();
    for (const giveUpMs = performance.now() + DRAIN_MS_MAX; this.active > 0; await sleep(10)) {
      if (performance.now() > giveUpMs) throw new Error(`${this.active} transactions got no reply`);
    }
    return tally;
  }

  /** Leaves `count` AT transactions open, each holding `rows` rows. */
  async holdOpen(count: number, rows: number): Promise<void> {
    let left = count;
    const open = async (slot: number): Promise<void> => {
      const { tm, rm } = this.pairFor(slot);
      while (left-- > 0) {
        const begun = await tm.request({
          type: MessageType.GlobalBeginRequest,
          timeout: 3_600_000,
          transactionName: 'open',
        });
        const lockKey = `held:${Array.from({ length: rows }, () => this.freshRow()).join()}`;
        const added = await rm.request(this.branchRequest((begun as { xid: string }).xid, 0, BranchType.AT, lockKey));
        if ('msg' in added && added.resultCode !== ResultCode.Success) throw new Error(added.msg);
      }
    };
    await Promise.all(Array.from({ length: 256 }, (_, slot) => open(slot)));
  }

  async close(): Promise<void> {
    await Promise.all(this.pairs.flatMap(({ tm, rm }) => [tm.close(), rm.close()]));
  }

  private pairFor(slot: number): Pair {
    return this.pairs[slot % this.pairs.length] as Pair;
  }

  private freshRow(): string {
    return this.rowPrefix + this.rows++;
  }

  private async pace(rate: number, seconds: number, stop: AbortSignal | undefined): Promise<void> {
    const startMs = performance.now();
    for (let count = 0; count < rate * seconds && !stop?.aborted; count++) {
      const plannedMs = startMs + (count * 1000) / rate;
      while (performance.now() < plannedMs) await sleep(plannedMs - performance.now());
      if (this.active < ACTIVE_MAX) this.begin(this.pairFor(count), plannedMs);
      else {
        this.fail(`${ACTIVE_MAX} transactions were already waiting`);
        await yieldToReplies();
      }
    }
    // The last transaction gets its share of the time too, which at a low rate is a large part of the run.
    const leftMs = startMs + seconds * 1000 - performance.now();
    if (leftMs > 0) await sleep(leftMs, undefined, { signal: stop }).catch(() => {});
  }

  private begin(pair: Pair, startMs: number): void {
    this.active++;
    pair.tm.send(
      { type: MessageType.GlobalBeginRequest, timeout: this.options.timeoutMs ?? TIMEOUT_MS, transactionName: 'bench' },
      (response) => {
        const { resultCode, xid, msg } = response as MessageOf<typeof MessageType.GlobalBeginResponse>;
        if (resultCode === ResultCode.Success) this.step(pair, startMs, xid, 0);
        else this.ended(pair, startMs, `begin: ${msg}`);
      },
    );
  }

  private branchRequest(xid: string, index: number, branchType: BranchType, lockKey: string): Message {
    const applicationData = branchType === BranchType.TCC ? TCC_CONTEXT : '';
    const resourceId = RESOURCES[index] as string;
    return { type: MessageType.BranchRegisterRequest, xid, branchType, resourceId, lockKey, applicationData };
  }

  private step(pair: Pair, startMs: number, xid: string, index: number): void {
    const { branches, branchType, commits, hot } = this.shape;
    if (index === branches) {
      if (branches > 0) this.untold.set(xid, branches);
      this.end(pair, startMs, xid, commits, undefined);
      return;
    }
    const next = (response: Message): void => {
      const { resultCode, msg } = response as MessageOf<typeof MessageType.BranchRegisterResponse>;
      if (resultCode === ResultCode.Success) this.step(pair, startMs, xid, index + 1);
      else this.end(pair, startMs, xid, false, `branch register: ${msg}`);
    };
    if (hot && index === 1) {
      const request = this.branchRequest(xid, index, branchType, `account:${this.rowPrefix}hot,${this.freshRow()}`);
      if (this.hotQueue.push(() => this.tryHotRow(pair, request, HOT_RETRIES, next)) === 1) this.hotQueue[0]?.();
      return;
    }
    const lockKey = branchType === BranchType.AT ? `account:${this.freshRow()},${this.freshRow()}` : '';
    pair.rm.send(this.branchRequest(xid, index, branchType, lockKey), next);
  }

  private tryHotRow(pair: Pair, request: Message, retries: number, next: (response: Message) => void): void {
    pair.rm.send(request, (response) => {
      const code = (response as MessageOf<typeof MessageType.BranchRegisterResponse>).transactionExceptionCode;
      if (code === ExceptionCode.LockKeyConflict && retries > 0) {
        setTimeout(() => this.tryHotRow(pair, request, retries - 1, next), HOT_RETRY_MS);
        return;
      }
      this.hotQueue.shift();
      this.hotQueue[0]?.();
      next(response);
    });
  }

  private end(pair: Pair, startMs: number, xid: string, commit: boolean, failure: string | undefined): void {
    const type = commit ? MessageType.GlobalCommitRequest : MessageType.GlobalRollbackRequest;
    pair.tm.send({ type, xid, extraData: '' }, (response) => {
      const { globalStatus } = response as MessageOf<typeof MessageType.GlobalCommitResponse>;
      const isAsAsked = globalStatus === (commit ? GlobalStatus.Committed : GlobalStatus.Rollbacked);
      const unexpected = isAsAsked ? undefined : `it ended as ${nameOf(GlobalStatus, globalStatus)}`;
      this.ended(pair, startMs, failure ?? unexpected);
    });
  }

  private ended(pair: Pair, startMs: number, failure: string | undefined): void {
    const { tally } = this;
    const nowMs = performance.now();
    this.active--;
    if (failure === undefined) {
      tally.replies++;
      tally.latencies.add(nowMs - startMs);
      if (this.shape.branches === 0) tally.finished++;
    } else this.fail(failure);
    if (this.refilling) this.begin(pair, nowMs);
  }

  private fail(reason: string): void {
    this.tally.failures++;
    this.tally.firstFailure ??= reason;
  }

  private told({ xid }: BranchCall): void {
    const left = this.untold.get(xid);
    if (left === undefined) return;
    if (left > 1) {
      this.untold.set(xid, left - 1);
    } else {
      this.untold.delete(xid);
      this.tally.finished++;
    }
  }
}
