import { GlobalStatus, nameOf } from '../../codec/enums.js';
import { type Found, LEASE_MS, type Transaction, type Transition } from '../../store/contract.js';
import { causeOf } from '../../store/runtime.js';
import { type AttemptResult, addressOf, attemptPhaseTwo, isSaga, sagaBranch } from './attempt.js';
import type { CoreContext, Obstacle, Progress } from './context.js';
import { Job } from './job.js';
import { MultiMap } from './multi-map.js';
import { backoffMs, failureTransition, giveUpTransition, retryLimitAtMs, retryTransition } from './retry-policy.js';
import { ENDED, IN_PHASE_TWO, removalOf } from './transitions.js';

/** Clients try to reconnect every 10 s, so after a restart or a take-over none may be there yet. */
const RECONNECT_GRACE_MS = 15_000;
const STORE_RETRY_MS = 1000;
const STARTS_PER_TURN = 500;
/** With this many attempts running, a committing TM waits for its own AT branches: the backlog cannot outgrow RMs. */
const BACKGROUND_ATTEMPTS_MAX = 10_000;
const RENEW_LEASE_AFTER_MS = LEASE_MS / 4;

export const describeObstacles = (obstacles: readonly Obstacle[]): string =>
  obstacles
    .slice(0, 3)
    .map(({ branch, reason }) => `branch ${branch.branchId} on ${branch.resourceId.slice(0, 256)}: ${reason}`)
    .join('; ');

/** Drives decided transactions to their end: at once, then with back-off, and again whenever a missing RM turns up. */
export class PhaseTwo {
  private readonly jobs = new Map<string, Job>();
  private readonly waitingFor = new MultiMap<string, Job>();
  private readonly ready = new Set<Job>();
  private running = 0;
  private connections = 0;
  private stopped = false;

  constructor(private readonly context: CoreContext) {}

  get size(): number {
    return this.jobs.size;
  }

  get attemptsRunning(): number {
    return this.running;
  }

  progressOf(xid: string): Progress | undefined {
    return this.jobs.get(xid);
  }

  /** For a transaction that this node has just decided. Resolves as `Job.listen` does. */
  start(transaction: Transaction): Promise<GlobalStatus | undefined> {
    if (this.jobs.has(transaction.xid)) return this.retryNow(transaction.xid);
    const job = new Job(transaction.xid, 0);
    job.holdsBack = this.running >= BACKGROUND_ATTEMPTS_MAX;
    this.jobs.set(job.xid, job);
    const status = job.listen();
    void this.run(job, transaction);
    return status;
  }

  /** Takes on a transaction that may need phase two, unless this node has it already. */
  adopt(xid: string): Job {
    let job = this.jobs.get(xid);
    if (job === undefined) {
      job = new Job(xid, this.context.clock.elapsed() + RECONNECT_GRACE_MS);
      this.jobs.set(xid, job);
      this.runSoon(job);
    }
    return job;
  }

  /** For a saga that has just reported a setback: its state machine gets one period to let go of it. */
  adoptLater(xid: string, status: GlobalStatus): void {
    const known = this.jobs.get(xid);
    if (known) {
      // A running attempt is the one that made the saga report; it reads the new status when it ends.
      known.interrupted = true;
      return;
    }
    const job = new Job(xid, 0);
    this.jobs.set(xid, job);
    this.reschedule(job, backoffMs(this.context.options, status, 0));
  }

  /** Waits for the first attempt, if that is running here. */
  join(xid: string): Promise<GlobalStatus | undefined> {
    const job = this.adopt(xid);
    return job.runningSinceMs !== undefined && !job.isRetry ? job.listen() : Promise.resolve(undefined);
  }

  /** Looks at the transaction again without waiting out the back-off. */
  retryNow(xid: string): Promise<GlobalStatus | undefined> {
    const job = this.adopt(xid);
    this.runSoon(job);
    return job.listen();
  }

  /** The transaction was changed from outside: the running attempt calls no further branch. */
  interrupt(xid: string): void {
    const job = this.jobs.get(xid);
    if (job === undefined) return;
    job.interrupted = true;
    this.runSoon(job);
  }

  resourceConnected(resourceId: string): void {
    this.connections++;
    for (const job of [...this.waitingFor.get(resourceId)]) this.runSoon(job);
  }

  /** On a shared store, keeps other nodes off the attempts that take long. */
  renewLeases(): void {
    const nowMs = this.context.clock.elapsed();
    for (const job of this.jobs.values()) {
      const sinceMs = job.claimedAtMs ?? job.runningSinceMs;
      if (sinceMs === undefined || nowMs - sinceMs < RENEW_LEASE_AFTER_MS) continue;
      this.claim(job).catch(() => {}); // At worst a peer calls the same RMs too.
    }
  }

  stop(): void {
    this.stopped = true;
    for (const job of this.jobs.values()) job.timer?.cancel();
  }

  private runSoon(job: Job): void {
    if (job.runningSinceMs !== undefined) {
      job.hurry = true;
      return;
    }
    job.timer?.cancel();
    if (this.ready.size === 0) this.context.clock.defer(() => this.runReady());
    this.ready.add(job);
  }

  private runReady(): void {
    let started = 0;
    for (const job of this.ready) {
      if (this.stopped) return;
      if (started++ === STARTS_PER_TURN) {
        this.context.clock.defer(() => this.runReady());
        return;
      }
      this.ready.delete(job);
      void this.run(job, undefined);
    }
  }

  /** One attempt, on the transaction as it was just decided, or else as the store has it now. */
  private async run(job: Job, decided: Transaction | undefined): Promise<void> {
    const { clock, store, log } = this.context;
    this.running++;
    job.runningSinceMs = clock.elapsed();
    job.isRetry = decided === undefined;
    job.hurry = job.interrupted = false;
    let found: Found | undefined;
    let delayMs: number | undefined = STORE_RETRY_MS;
    try {
      found = decided ? { status: decided.status, transaction: decided } : await this.acquire(job);
      if (found?.transaction && IN_PHASE_TWO.includes(found.status)) {
        const { connections } = this;
        const result = await attemptPhaseTwo(this.context, found.transaction, job);
        // An RM that connected during the attempt could not wake this job, which was not waiting for it yet.
        job.hurry ||= connections !== this.connections && result.kind === 'retry' && this.hasNewRm(result.obstacles);
        found = await this.record(job, found.transaction, result);
      }
      if (found) delayMs = this.delayAfter(job, found);
    } catch (error) {
      log.summarise('Phase two is waiting for the store', { xid: job.xid, cause: causeOf(error) });
    }
    if (job.claimedAtMs !== undefined) store.release(job.xid).catch(() => {}); // It would expire anyway.
    job.runningSinceMs = job.claimedAtMs = undefined;
    job.holdsBack = false;
    this.running--;
    job.tell(found?.status);
    this.reschedule(job, delayMs);
  }

  /** Reads the transaction, under a lease if RMs will be called. Nothing if another node is at it. */
  private async acquire(job: Job): Promise<Found | undefined> {
    const { store, rms } = this.context;
    const found = await store.read(job.xid);
    const { transaction, status } = found;
    if (transaction === undefined) return found;
    if (ENDED.includes(status)) {
      await store.finish(job.xid, removalOf(status));
      return store.read(job.xid);
    }
    if (!store.shared || !IN_PHASE_TWO.includes(status)) return found;
    const branches = isSaga(transaction) ? [sagaBranch(transaction)] : transaction.branches;
    if (!branches.some((branch) => rms.canReach(addressOf(transaction, branch)))) return found;
    const [claimed, current] = await Promise.all([this.claim(job), store.read(job.xid)]);
    return claimed ? current : undefined;
  }

  private claim(job: Job): Promise<boolean> {
    job.claimedAtMs = this.context.clock.elapsed();
    return this.context.store.claim(job.xid);
  }

  /** Stores what an attempt came to. */
  private async record(job: Job, transaction: Transaction, result: AttemptResult): Promise<Found> {
    const { store, clock, log, options, events } = this.context;
    const { xid } = transaction;
    job.attempts++;
    if (result.kind === 'finished') {
      if (!(await store.finish(xid, result.transition))) return store.read(xid);
      events.emit('finished', transaction, result.transition.to);
      return { status: result.transition.to, transaction: undefined };
    }
    if (job.interrupted) return store.read(xid);
    this.setObstacles(job, result.obstacles);
    const reason = describeObstacles(result.obstacles);
    if (result.kind === 'failed') return this.fail(xid, failureTransition(options, transaction.status), reason);
    if (result.turn === undefined && this.isOutOfTime(job, transaction)) {
      return this.fail(xid, giveUpTransition(options, transaction.status), `the retry limit passed; ${reason}`);
    }
    const turn = result.turn && { ...result.turn, from: [transaction.status] };
    const transition = turn ?? retryTransition(transaction);
    const found = transition ? await store.move(xid, transition, clock.now()) : await store.read(xid);
    if (found.transaction) events.emit('retrying', found.transaction, job);
    log.summarise('Phase two will be retried', { xid, attempts: job.attempts, reason });
    return found;
  }

  private hasNewRm(obstacles: readonly Obstacle[]): boolean {
    return obstacles.some(({ branch, answered }) => !answered && this.context.rms.canReach(branch));
  }

  private isOutOfTime(job: Job, transaction: Transaction): boolean {
    const { clock, options } = this.context;
    if (!job.isRetry || clock.now() <= retryLimitAtMs(options, transaction)) return false;
    return clock.elapsed() >= job.patientUntilMs || job.obstacles.some(({ answered }) => answered);
  }

  private async fail(xid: string, transition: Transition, reason: string): Promise<Found> {
    const { store, clock, log, events } = this.context;
    const found = await store.move(xid, transition, clock.now(), reason);
    if (found.moved && found.transaction) {
      log.summarise('A transaction failed and needs an operator', {
        xid,
        status: nameOf(GlobalStatus, found.status),
        reason,
      });
      events.emit('failed', found.transaction);
    }
    return found;
  }

  /** How long until the next attempt; nothing if none is needed. */
  private delayAfter(job: Job, { transaction, status }: Found): number | undefined {
    if (transaction === undefined || !IN_PHASE_TWO.includes(status)) return undefined;
    const { clock, options } = this.context;
    const delayMs = backoffMs(options, status, job.attempts);
    const untilLimitMs = retryLimitAtMs(options, transaction) + 1 - clock.now();
    return untilLimitMs > 0 ? Math.min(delayMs, untilLimitMs) : delayMs;
  }

  private reschedule(job: Job, delayMs: number | undefined): void {
    if (this.stopped) return;
    if (job.hurry) {
      this.runSoon(job);
    } else if (delayMs !== undefined) {
      job.timer = this.context.clock.after(delayMs, () => this.runSoon(job));
    } else {
      this.setObstacles(job, []);
      this.jobs.delete(job.xid);
    }
  }

  private setObstacles(job: Job, obstacles: readonly Obstacle[]): void {
    for (const { branch } of job.obstacles) this.waitingFor.delete(branch.resourceId, job);
    job.obstacles = obstacles;
    for (const { branch } of obstacles) this.waitingFor.add(branch.resourceId, job);
  }
}
