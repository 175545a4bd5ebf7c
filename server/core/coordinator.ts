import { EventEmitter } from 'node:events';
import { ExceptionCode, GlobalStatus } from '../../codec/enums.js';
import { causeOf, type Timer } from '../../store/base/runtime.js';
import { type DueTransaction, type Moved, StoreRefusal, type Transaction } from '../../store/contract.js';
import { Branches } from './branches.js';
import type { CoreContext, CoreEvents } from './context.js';
import { Deadlines } from './deadlines.js';
import { Decisions } from './decisions.js';
import { LockWaits } from './lock-waits.js';
import { Operator } from './operator.js';
import { PhaseTwo } from './phase-two.js';
import { Refusal } from './refusal.js';
import { isSaga } from './saga.js';
import { SagaReports } from './saga-reports.js';
import { Sweeper } from './sweeper.js';
import { commitReply, IN_PHASE_TWO, rollbackReply, TRANSITIONS } from './transitions.js';
import { purgeUndoLogs } from './undo-logs.js';

const STORE_RETRY_MS = 1000;
const LEASE_CHECK_PERIOD_MS = 500;
const REVIEW_PERIOD_MS = 60_000;
const FIRST_UNDO_LOG_DELETE_MS = 3 * 60_000;

export type BeginRequest = Pick<Transaction, 'applicationId' | 'group' | 'name' | 'timeoutMs'>;

export interface EndRequester {
  /** The decision is durable and the request now waits for RMs. `interim` is a true reply that needs no waiting. */
  onWait(interim: GlobalStatus): void;
}

/**
 * The transaction coordinator, without sockets. A method that throws or rejects has an unknown result: a TM that asked
 * to commit or roll back must then be given no status at all.
 *
 * Registering, deciding and finishing use `then` for their usual path. As async functions they left 2 KB more garbage
 * per transaction, and cost nearly a tenth more CPU time.
 */
export class Coordinator {
  readonly events = new EventEmitter<CoreEvents>();
  readonly branches: Branches;
  readonly operator: Operator;
  /** Can turn down a begin, as the rate limit does. */
  admitBegin: (request: BeginRequest) => Refusal | undefined = () => undefined;
  private readonly context: CoreContext;
  private readonly phaseTwo: PhaseTwo;
  private readonly deadlines: Deadlines;
  private readonly decisions: Decisions;
  private readonly sagaReports: SagaReports;
  private readonly sweeper: Sweeper;
  private readonly repeating = new Set<Timer>();
  private draining = false;

  constructor(surroundings: Omit<CoreContext, 'events'>) {
    const context = { ...surroundings, events: this.events };
    this.context = context;
    this.phaseTwo = new PhaseTwo(context);
    this.deadlines = new Deadlines(
      context.clock,
      (xid, isFinal) => void (isFinal ? this.expire(xid) : this.review(xid)),
    );
    const lockWaits = new LockWaits(context.clock, context.options.lockWaitMs, context.store.shared);
    this.decisions = new Decisions(context, this.deadlines, lockWaits, this.phaseTwo);
    this.sagaReports = new SagaReports(context, this.decisions, this.deadlines, this.phaseTwo);
    this.sweeper = new Sweeper(context, (due) => this.takeOn(due));
    this.branches = new Branches(context, lockWaits, this.decisions, this.phaseTwo);
    this.operator = new Operator(context, this.phaseTwo, this.deadlines);
  }

  /** Transactions that this node watches: open ones, and those in phase two. */
  get load(): { open: number; inPhaseTwo: number; attemptsRunning: number } {
    const { size: inPhaseTwo, attemptsRunning } = this.phaseTwo;
    return { open: this.deadlines.size, inPhaseTwo, attemptsRunning };
  }

  /** Resumes what the store holds. */
  async start(): Promise<void> {
    const { store, options } = this.context;
    await this.sweeper.start();
    if (store.shared) this.repeat(LEASE_CHECK_PERIOD_MS, LEASE_CHECK_PERIOD_MS, () => this.phaseTwo.renewLeases());
    const periodMs = options.undoLogDeletePeriodMs;
    this.repeat(Math.min(FIRST_UNDO_LOG_DELETE_MS, periodMs), periodMs, () => void purgeUndoLogs(this.context));
  }

  /** Refuses new transactions from now on; the others carry on. */
  drain(): void {
    this.draining = true;
  }

  stop(): void {
    this.drain();
    this.sweeper.stop();
    this.deadlines.stop();
    this.phaseTwo.stop();
    for (const timer of this.repeating) timer.cancel();
  }

  /** An RM of this resource has connected: its pending work goes out now. */
  resourceConnected(resourceId: string): void {
    this.phaseTwo.resourceConnected(resourceId);
    this.sweeper.hurry();
  }

  /** Resolves with the xid. */
  async begin(request: BeginRequest): Promise<string | Refusal> {
    const { store, clock, options } = this.context;
    if (this.draining) return new Refusal(ExceptionCode.BeginFailed, 'this coordinator is shutting down');
    if (this.isFull()) return new Refusal(ExceptionCode.BeginFailed, 'verdict.transactions.maxOpen is reached');
    const refusal = this.admitBegin(request);
    if (refusal) return refusal;

    const { applicationId, group, name, timeoutMs } = request;
    const xid = `${options.address}:${store.nextId()}`;
    const beginTimeMs = clock.now();
    const status = GlobalStatus.Begin;
    const transaction = { xid, status, applicationId, group, name, beginTimeMs, timeoutMs, reason: '', branches: [] };
    const stored = store.begin(transaction);
    // Before the store has answered, since a write whose result is unknown may have left a record.
    this.watch(transaction, beginTimeMs);
    try {
      await stored;
    } catch (error) {
      if (error instanceof StoreRefusal) this.deadlines.remove(xid);
      throw error;
    }
    this.events.emit('began', transaction);
    return xid;
  }

  /**
   * Resolves with the reply for the TM. A commit takes three steps:
   * 1. `Decisions` has the store move it from Begin to Committing and free its rows. Now it is committed for good.
   * 2. `PhaseTwo` gives it a job, whose first attempt (attempt.ts) calls the branches. The TM is answered once the TCC
   *    and XA branches have confirmed, or one of them has not.
   * 3. results.ts removes it from the store, or else stores that it is to be retried or has failed.
   */
  async commit(xid: string, requester?: EndRequester): Promise<GlobalStatus> {
    let found = await this.decisions.decide(xid, TRANSITIONS.commit);
    // Still open means past its deadline, with the timer yet to fire.
    if (found.status === GlobalStatus.Begin) found = await this.decisions.decide(xid, TRANSITIONS.timeout);
    if (!IN_PHASE_TWO.includes(found.status)) return commitReply(found.status);
    const phaseTwo = this.drive(xid, found);
    const interim = commitReply(found.status);
    // It is rolling back, or this is a repeat and the first attempt has fallen short: there is nothing to wait for.
    if (interim !== GlobalStatus.Committed) return interim;
    requester?.onWait(interim);
    const status = await phaseTwo;
    // Finished here only means that a Java node completed the commit and forgot it.
    const forgotten = status === GlobalStatus.Finished && !isSaga(found.transaction as Transaction);
    return status === undefined || forgotten ? interim : commitReply(status);
  }

  /** As `commit`, but the rows stay locked until their branches are undone, and the TM waits for every branch. */
  async rollback(xid: string, requester?: EndRequester): Promise<GlobalStatus> {
    const found = await this.decisions.decide(xid, TRANSITIONS.rollback);
    if (!IN_PHASE_TWO.includes(found.status)) return rollbackReply(found.status);
    requester?.onWait(found.status);
    return rollbackReply((await this.drive(xid, found)) ?? found.status);
  }

  status(xid: string): Promise<GlobalStatus> {
    return this.context.store.status(xid);
  }

  /** A saga's state machine tells how it stands. For any other transaction this only reads the status. */
  report(xid: string, reported: GlobalStatus): Promise<GlobalStatus> {
    return this.sagaReports.take(xid, reported);
  }

  /** The request that won the decision starts phase two. A repeat waits with it, or makes sure that it is under way. */
  private drive(xid: string, found: Moved): Promise<GlobalStatus | undefined> {
    return found.moved ? this.phaseTwo.start(xid, found) : this.phaseTwo.join(xid);
  }

  /**
   * Sets the timer for an open transaction. If a peer ends it, this node goes on counting it as open until the timer
   * fires. So on a shared store a long timeout is cut into periods, and the transaction is read again after each.
   */
  private watch({ xid, beginTimeMs, timeoutMs }: DueTransaction, nowMs: number): void {
    const lastMs = beginTimeMs + timeoutMs;
    if (this.context.store.shared && lastMs > nowMs + REVIEW_PERIOD_MS) {
      this.deadlines.add(xid, nowMs + REVIEW_PERIOD_MS, false);
    } else {
      this.deadlines.add(xid, lastMs + 1);
    }
  }

  private async review(xid: string): Promise<void> {
    const { store, clock } = this.context;
    // If the store does not answer, a sweep finds the transaction once it is overdue.
    const found = await store.read(xid).catch(() => undefined);
    if (found?.transaction?.status === GlobalStatus.Begin) this.watch(found.transaction, clock.now());
  }

  private async expire(xid: string): Promise<void> {
    const { clock, log } = this.context;
    try {
      const found = await this.decisions.decide(xid, TRANSITIONS.timeout);
      if (found.moved) this.phaseTwo.startUnawaited(xid, found);
      else if (IN_PHASE_TWO.includes(found.status)) this.phaseTwo.adopt(xid);
    } catch (error) {
      log.summarise('A timeout is waiting for the store', { xid, cause: causeOf(error) });
      this.deadlines.add(xid, clock.now() + STORE_RETRY_MS);
    }
  }

  /** Starts watching, or driving, a transaction that a sweep found. Tells whether it is new to this node. */
  private takeOn({ xid, status, beginTimeMs, timeoutMs }: DueTransaction): boolean {
    const { store, options } = this.context;
    const isOpen = status === GlobalStatus.Begin;
    if (!isOpen && this.phaseTwo.progressOf(xid)) return false;
    // What does not fit now is found again by a later sweep.
    if (store.shared && this.phaseTwo.size >= options.openTransactionsMax) return false;
    if (isOpen) this.deadlines.add(xid, beginTimeMs + timeoutMs + 1);
    else this.phaseTwo.adopt(xid);
    return true;
  }

  private isFull(): boolean {
    return this.deadlines.size + this.phaseTwo.size >= this.context.options.openTransactionsMax;
  }

  private repeat(delayMs: number, periodMs: number, action: () => void): void {
    const timer = this.context.clock.after(delayMs, () => {
      this.repeating.delete(timer);
      action();
      this.repeat(periodMs, periodMs, action);
    });
    this.repeating.add(timer);
  }
}
