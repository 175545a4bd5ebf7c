import { GlobalStatus, nameOf } from '../../codec/enums.js';
import { XidMap } from '../../store/base/hash-table.js';
import { MultiMap } from '../../store/base/multi-map.js';
import { causeOf } from '../../store/base/runtime.js';
import { type Found, LEASE_MS, type Transaction, type Transition } from '../../store/contract.js';
import { type AttemptResult, addressOf, attemptPhaseTwo, isSaga, type Shortfall, sagaBranch } from './attempt.js';
import type { CoreContext, Obstacle, Progress } from './context.js';
import { Job, NO_OBSTACLES } from './job.js';
import { backoffMs, failureTransition, giveUpTransition, retryLimitAtMs, retryTransition } from './retry-policy.js';
import { ENDED, FAILED, IN_PHASE_TWO, removalOf, TRANSITIONS } from './transitions.js';

/**
 * Clients try to reconnect every 10 s, so after a restart or a take-over none may be there yet. And on a shared store
 * the RM may be connected to a peer, whose next attempt can be 10 s away.
 */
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
  /** A job is in one of these two. Apart, so that renewing leases need not go through all that is stuck. */
  private readonly running = new XidMap<Job>();
  private readonly resting = new XidMap<Job>();
  private readonly waitingFor = new MultiMap<string, Job>();
  private readonly ready = new Set<Job>();
  private connections = 0;
  private stopped = false;

  constructor(private readonly context: CoreContext) {}

  get size(): number {
    return this.running.size + this.resting.size;
  }

  get attemptsRunning(): number {
    return this.running.size;
  }

  progressOf(xid: string): Progress | undefined {
    return this.jobOf(xid);
  }

  /** For a transaction that this node has just decided. Resolves as `Job.listen` does. */
  start(transaction: Transaction): Promise<GlobalStatus | undefined> {
    const known = this.jobOf(transaction.xid);
    if (known) {
      this.runSoon(known);
      return known.listen();
    }
    const job = new Job(transaction.xid, 0);
    job.holdsBack = this.running.size >= BACKGROUND_ATTEMPTS_MAX;
    const status = job.listen();
    void this.run(job, transaction);
    return status;
  }

  /** Takes on a transaction that may need phase two, unless this node has it already. */
  adopt(xid: string): Job {
    let job = this.jobOf(xid);
    if (job === undefined) {
      job = new Job(xid, this.context.clock.elapsed() + RECONNECT_GRACE_MS);
      this.resting.set(xid, job);
      this.runSoon(job);
    }
    job.mayBeStale = true;
    return job;
  }

  /** For a saga that has just reported a setback: its state machine gets one period to let go of it. */
  adoptLater(xid: string, status: GlobalStatus): void {
    const known = this.jobOf(xid);
    if (known) {
      // A running attempt is the one that made the saga report; it reads the new status when it ends.
      known.interrupted = known.mayBeStale = true;
      return;
    }
    this.reschedule(new Job(xid, 0), backoffMs(this.context.options, status, 0));
  }

  /** Waits for the first attempt, if that is running here. */
  join(xid: string): Promise<GlobalStatus | undefined> {
    const job = this.adopt(xid);
    return job.runningSinceMs !== undefined && !job.isRetry ? job.listen() : Promise.resolve(undefined);
  }

  /** Makes a new attempt without waiting out the back-off, and resolves with the status that it leaves. */
  retryNow(xid: string): Promise<GlobalStatus | undefined> {
    const job = this.adopt(xid);
    this.runSoon(job);
    return job.afterNextAttempt();
  }

  /** The transaction was changed from outside: the running attempt calls no further branch. */
  interrupt(xid: string): void {
    const job = this.jobOf(xid);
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
    for (const job of this.running.values()) {
      if (nowMs - (job.claimedAtMs ?? (job.runningSinceMs as number)) < RENEW_LEASE_AFTER_MS) continue;
      this.claim(job).catch(() => {}); // At worst a peer calls the same RMs too.
    }
  }

  stop(): void {
    this.stopped = true;
    for (const job of this.resting.values()) job.timer?.cancel();
  }

  private jobOf(xid: string): Job | undefined {
    return this.running.get(xid) ?? this.resting.get(xid);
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
      this.resting.delete(job.xid);
      void this.run(job, undefined);
    }
  }

  /** One attempt, on the transaction as it was just decided, or else as the store has it now. */
  private async run(job: Job, decided: Transaction | undefined): Promise<void> {
    const { clock, store, log } = this.context;
    this.running.set(job.xid, job);
    job.startAttempt(clock.elapsed(), decided === undefined);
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
      if (found && job.isFailing) this.announceFailure(job, found);
      if (found) delayMs = this.delayAfter(job, found);
    } catch (error) {
      log.summarise('Phase two is waiting for the store', { xid: job.xid, cause: causeOf(error) });
    }
    if (job.claimedAtMs !== undefined) store.release(job.xid).catch(() => {}); // It would expire anyway.
    this.running.delete(job.xid);
    job.endAttempt(found?.status);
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
  private record(job: Job, transaction: Transaction, result: AttemptResult): Promise<Found> {
    const { store, events } = this.context;
    job.attempts++;
    if (result.kind !== 'finished') return this.recordShortfall(job, transaction, result);
    return store.finish(transaction.xid, result.transition).then((finished) => {
      if (!finished) return store.read(transaction.xid);
      events.emit('finished', transaction, result.transition.to);
      return { status: result.transition.to, transaction: undefined };
    });
  }

  private async recordShortfall(job: Job, transaction: Transaction, result: Shortfall): Promise<Found> {
    const { store, clock, log, options, events } = this.context;
    const { xid, status } = transaction;
    if (job.interrupted) return store.read(xid);
    this.setObstacles(job, result.obstacles);
    const reason = describeObstacles(result.obstacles);
    if (result.kind === 'failed') return this.fail(job, failureTransition(options, status), reason);
    this.noteSetback(job, result.left);
    const turn = result.turn && { ...result.turn, from: [status] };
    const transition = turn ?? retryTransition(status, result.obstacles);
    const hasLimit = turn === undefined && transition !== TRANSITIONS.commitInBackground;
    if (hasLimit && this.isOutOfTime(job, transaction)) {
      return this.fail(job, giveUpTransition(options, status), `the retry limit passed; ${reason}`);
    }
    // An attempt that changed nothing has nothing new to read; what others did meanwhile, the next one sees.
    let found: Found = { status, transaction };
    if (transition) found = await store.move(xid, transition, clock.now());
    else if (result.left < transaction.branches.length) found = await store.read(xid);
    if (found.transaction) events.emit('retrying', found.transaction, job);
    log.summarise('Phase two will be retried', { xid, attempts: job.attempts, reason });
    return found;
  }

  /** Nodes take turns at a transaction whose RMs are spread over them. While it advances, each stays eager and patient. */
  private noteSetback(job: Job, branchesLeft: number): void {
    const { store, clock } = this.context;
    if (store.shared && branchesLeft !== job.branchesLeft) {
      job.setbacks = 0;
      job.patientUntilMs = clock.elapsed() + RECONNECT_GRACE_MS;
    }
    job.branchesLeft = branchesLeft;
    job.setbacks++;
  }

  private hasNewRm(obstacles: readonly Obstacle[]): boolean {
    return obstacles.some(({ branch, answered }) => !answered && this.context.rms.canReach(branch));
  }

  private isOutOfTime(job: Job, transaction: Transaction): boolean {
    const { clock, options } = this.context;
    if (!job.isRetry || clock.now() <= retryLimitAtMs(options, transaction)) return false;
    return clock.elapsed() >= job.patientUntilMs || job.obstacles.some(({ answered }) => answered);
  }

  private fail(job: Job, transition: Transition, reason: string): Promise<Found> {
    const { store, clock } = this.context;
    job.isFailing = true;
    return store.move(job.xid, transition, clock.now(), reason);
  }

  /** By the status and not by who moved it, since the move's result may have been lost. */
  private announceFailure(job: Job, { transaction, status }: Found): void {
    const { log, events } = this.context;
    job.isFailing = false;
    if (transaction === undefined || !FAILED.includes(status)) return;
    const { xid, reason } = transaction;
    log.summarise('A transaction failed and needs an operator', { xid, status: nameOf(GlobalStatus, status), reason });
    events.emit('failed', transaction);
  }

  /** How long until the next attempt; nothing if none is needed. */
  private delayAfter(job: Job, { transaction, status }: Found): number | undefined {
    if (transaction === undefined) return undefined;
    const { clock, options } = this.context;
    if (!IN_PHASE_TWO.includes(status)) return job.mayBeStale ? backoffMs(options, status, 0) : undefined;
    const delayMs = backoffMs(options, status, job.setbacks);
    const untilLimitMs = retryLimitAtMs(options, transaction) + 1 - clock.now();
    return untilLimitMs > 0 ? Math.min(delayMs, untilLimitMs) : delayMs;
  }

  private reschedule(job: Job, delayMs: number | undefined): void {
    if (this.stopped) return;
    if (!job.hurry && delayMs === undefined) {
      this.setObstacles(job, NO_OBSTACLES);
      return;
    }
    this.resting.set(job.xid, job);
    if (job.hurry) this.runSoon(job);
    else job.timer = this.context.clock.after(delayMs as number, () => this.runSoon(job));
  }

  private setObstacles(job: Job, obstacles: readonly Obstacle[]): void {
    for (const { branch } of job.obstacles) this.waitingFor.delete(branch.resourceId, job);
    job.obstacles = obstacles;
    for (const { branch } of obstacles) this.waitingFor.add(branch.resourceId, job);
  }
}
