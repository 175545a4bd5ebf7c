import type { GlobalStatus } from '../../codec/enums.js';
import { assert } from '../../store/base/assert.js';
import { XidMap } from '../../store/base/hash-table.js';
import { MultiMap } from '../../store/base/multi-map.js';
import { causeOf, type Timer } from '../../store/base/runtime.js';
import { type Found, LEASE_MS, type Transaction, UNATTENDED_MS } from '../../store/contract.js';
import { attemptPhaseTwo, type Shortfall } from './attempt.js';
import type { CoreContext, Obstacle, Progress } from './context.js';
import { Job } from './job.js';
import type { JobEvent, JobState } from './job-state.js';
import { announceFailure, recordFinish, recordShortfall } from './results.js';
import { backoffMs, retryLimitAtMs } from './retry-policy.js';
import { calleesOf, storeSagaEnd } from './saga.js';
import { ENDED, IN_PHASE_TWO, removalOf } from './transitions.js';
import type { Learned } from './waiters.js';

const STARTS_PER_TURN = 500;
/** With this many attempts running, a committing TM waits for its AT branches too, so the backlog stops growing. */
const BACKGROUND_ATTEMPTS_MAX = 10_000;
/**
 * An attempt can take minutes when its calls are queued. Other nodes leave a transaction alone for `UNATTENDED_MS`
 * after its decision, so a longer attempt takes a lease before that ends, and keeps renewing it.
 */
const TAKE_LEASE_AFTER_MS = UNATTENDED_MS / 2;
const RENEW_LEASE_AFTER_MS = LEASE_MS / 2;

const ENDED_WITH_NOTHING_LEFT: JobEvent = { name: 'attempt ended', left: 'nothing', delayMs: 0 };
/** The store failed, or another node has the lease. */
const ENDED_WITHOUT_STATUS: JobEvent = { name: 'attempt ended', left: 'work', delayMs: 1000 };

/**
 * Drives decided transactions to their end: at once, then with back-off, and again whenever a missing RM turns up.
 * Each has a `Job`. The public methods turn what happens into events for it, and `run` makes one attempt.
 */
export class PhaseTwo {
  /** Every job is either running or waiting. Two maps, so that renewing leases visits only the running ones. */
  private readonly running = new XidMap<Job>();
  private readonly waiting = new XidMap<Job>();
  /** A waiting job is also in one of these two, by whether it is queued or resting. */
  private readonly queue = new Set<Job>();
  private readonly timers = new Map<Job, Timer>();
  /** Jobs by the resources that their last attempt did not get past. */
  private readonly blockedBy = new MultiMap<string, Job>();
  private rmConnections = 0;
  private stopped = false;

  constructor(private readonly context: CoreContext) {}

  get size(): number {
    return this.running.size + this.waiting.size;
  }

  get attemptsRunning(): number {
    return this.running.size;
  }

  progressOf(xid: string): Progress | undefined {
    return this.jobOf(xid)?.retries;
  }

  /** For a transaction that this node has just decided at a TM's request. Resolves with the status to tell the TM. */
  start(xid: string, decided: Found): Promise<Learned> {
    const job = this.jobOf(xid) ?? new Job(xid, this.running.size >= BACKGROUND_ATTEMPTS_MAX);
    const status = job.waiters.addTm();
    this.send(job, { name: 'decided', nowMs: this.context.clock.elapsed() }, decided);
    return status;
  }

  /** As `start`, for a decision that nobody waits for. */
  startUnawaited(xid: string, decided: Found): void {
    this.send(this.jobOf(xid) ?? new Job(xid), { name: 'decided', nowMs: this.context.clock.elapsed() }, decided);
  }

  /** Takes on a transaction that may need phase two, unless this node has it already. */
  adopt(xid: string): Job {
    const job = this.jobOf(xid) ?? new Job(xid);
    if (job.state.name === 'new') job.retries.startGrace(this.context.clock.elapsed());
    this.send(job, { name: 'adopted' });
    return job;
  }

  /** For a saga that has just reported a setback, and is now in `status`. */
  sagaReported(xid: string, status: GlobalStatus): void {
    const delayMs = backoffMs(this.context.options, status, 0);
    this.send(this.jobOf(xid) ?? new Job(xid), { name: 'saga reported', delayMs });
  }

  /** For a TM that repeats its request: waits for the first attempt, if that is running here. */
  join(xid: string): Promise<Learned> {
    const { state, waiters } = this.adopt(xid);
    return state.name === 'running' && !state.isRetry ? waiters.addTm() : Promise.resolve(undefined);
  }

  /** Makes a new attempt without waiting out the back-off, and resolves with the status that it leaves. */
  retryNow(xid: string): Promise<Learned> {
    const job = this.adopt(xid);
    this.interrupt(xid);
    return job.waiters.addOperator();
  }

  /** The transaction was changed from outside: the running attempt calls no further branch, and a new one follows. */
  interrupt(xid: string): void {
    const job = this.jobOf(xid);
    if (job === undefined) return;
    this.send(job, { name: 'changed' });
    if (job.state.name === 'running') this.context.rms.withdraw(xid);
  }

  resourceConnected(resourceId: string): void {
    this.rmConnections++;
    for (const job of this.blockedBy.get(resourceId)) this.send(job, { name: 'RM connected' });
  }

  /** On a shared store, keeps other nodes off the attempts that take long. */
  renewLeases(): void {
    const nowMs = this.context.clock.elapsed();
    for (const job of this.running.values()) {
      const { hasLease, attendedAtMs } = job.attempt;
      if (nowMs - attendedAtMs < (hasLease ? RENEW_LEASE_AFTER_MS : TAKE_LEASE_AFTER_MS)) continue;
      this.claim(job).catch(() => {}); // At worst a peer calls the same RMs too.
    }
  }

  stop(): void {
    this.stopped = true;
    for (const timer of this.timers.values()) timer.cancel();
  }

  private jobOf(xid: string): Job | undefined {
    return this.running.get(xid) ?? this.waiting.get(xid);
  }

  /** The only place where a job changes state. `decided` spares the first attempt a read. */
  private send(job: Job, event: JobEvent, decided?: Found): void {
    const before = job.state;
    const after = job.apply(event);
    if (after.name === before.name) return;
    this.leave(job, before);
    this.enter(job, after, decided);
  }

  private leave(job: Job, { name }: JobState): void {
    if (name === 'new') return;
    (name === 'running' ? this.running : this.waiting).delete(job.xid);
    if (name === 'queued') this.queue.delete(job);
    if (name !== 'resting') return;
    this.timers.get(job)?.cancel();
    this.timers.delete(job);
  }

  private enter(job: Job, state: JobState, decided: Found | undefined): void {
    if (state.name === 'running') {
      assert(!this.running.has(job.xid), 'a node runs one attempt at a transaction at a time');
      this.running.set(job.xid, job);
      void this.run(job, decided);
    } else if (state.name === 'done') {
      this.unblock(job);
    } else if (!this.stopped) {
      this.wait(job, state);
    }
  }

  private wait(job: Job, state: JobState): void {
    const { clock } = this.context;
    this.waiting.set(job.xid, job);
    if (state.name === 'resting') {
      const timer = clock.after(state.delayMs, () => this.send(job, { name: 'timer fired' }));
      this.timers.set(job, timer);
    } else if (this.queue.add(job).size === 1) {
      clock.defer(() => this.runQueue());
    }
  }

  /** A few at a time, so that a backlog does not keep new requests waiting. */
  private runQueue(): void {
    const { clock } = this.context;
    let started = 0;
    for (const job of this.queue) {
      if (this.stopped) return;
      if (started++ === STARTS_PER_TURN) {
        clock.defer(() => this.runQueue());
        return;
      }
      this.send(job, { name: 'turn came', nowMs: clock.elapsed() });
    }
  }

  /** One attempt, on the transaction as it was just decided, or else as the store has it now. */
  private async run(job: Job, decided: Found | undefined): Promise<void> {
    const { context } = this;
    job.waiters.attemptStarted();
    let found: Found | undefined;
    let ending = ENDED_WITHOUT_STATUS;
    try {
      found = decided ?? (await this.acquire(job));
      while (found?.transaction && IN_PHASE_TWO.includes(found.status)) {
        const { transaction } = found;
        const { rmConnections } = this;
        const result = await attemptPhaseTwo(context, transaction, job);
        if (result.kind === 'saga ended') {
          found = await storeSagaEnd(context, job.xid, result.end);
          continue; // On to its participants.
        }
        job.retries.countAttempt();
        found = await (result.kind === 'finished'
          ? recordFinish(context, transaction, result.transition)
          : this.fallShort(job, transaction, result, rmConnections));
        break;
      }
      if (found && job.retries.takeAnnouncement()) announceFailure(context, found);
      if (found) ending = this.endingOf(job, found);
    } catch (error) {
      context.log.summarise('Phase two is waiting for the store', { xid: job.xid, cause: causeOf(error) });
    }
    if (job.attempt.hasLease) context.store.release(job.xid).catch(() => {}); // It would expire anyway.
    job.waiters.attemptEnded(found?.status);
    this.send(job, ending);
  }

  /** Reads the transaction, under a lease if RMs will be called. Resolves with nothing if another node has the lease. */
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
    if (!calleesOf(transaction).some((branch) => rms.canReach(branch))) return found;
    const [claimed, current] = await Promise.all([this.claim(job), store.read(job.xid)]);
    return claimed ? current : undefined;
  }

  private claim(job: Job): Promise<boolean> {
    this.send(job, { name: 'lease asked', nowMs: this.context.clock.elapsed() });
    return this.context.store.claim(job.xid);
  }

  private fallShort(
    job: Job,
    transaction: Transaction,
    result: Shortfall,
    rmConnectionsBefore: number,
  ): Promise<Found> {
    if (job.interrupted) return this.context.store.read(job.xid);
    // An RM that connected during the attempt could not wake this job, which was not blocked by it yet.
    if (rmConnectionsBefore !== this.rmConnections && result.kind === 'retry' && this.hasNewRm(result.obstacles)) {
      this.send(job, { name: 'RM connected' });
    }
    this.unblock(job);
    job.retries.noteShortfall(transaction.branches, result.obstacles);
    for (const { branch } of result.obstacles) this.blockedBy.add(branch.resourceId, job);
    return recordShortfall(this.context, job, transaction, result);
  }

  private unblock(job: Job): void {
    for (const { branch } of job.retries.obstacles) this.blockedBy.delete(branch.resourceId, job);
  }

  private hasNewRm(obstacles: readonly Obstacle[]): boolean {
    return obstacles.some(({ branch, answered }) => !answered && this.context.rms.canReach(branch));
  }

  private endingOf(job: Job, { transaction, status }: Found): JobEvent {
    if (transaction === undefined) return ENDED_WITH_NOTHING_LEFT;
    const { clock, options } = this.context;
    const name = 'attempt ended';
    if (!IN_PHASE_TWO.includes(status)) return { name, left: 'halted', delayMs: backoffMs(options, status, 0) };
    const delayMs = backoffMs(options, status, job.retries.setbacks);
    // The last retry is made just as the limit passes, so that giving up is not late by a back-off.
    const untilLimitMs = retryLimitAtMs(options, transaction) + 1 - clock.now();
    return { name, left: 'work', delayMs: untilLimitMs > 0 ? Math.min(delayMs, untilLimitMs) : delayMs };
  }
}
