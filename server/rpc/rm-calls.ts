import { clipText } from '../../codec/bytes.js';
import { BranchStatus, BranchType, nameOf } from '../../codec/enums.js';
import { type FrameId, FrameKind } from '../../codec/frame.js';
import { MessageType } from '../../codec/messages.js';
import { assert } from '../../store/base/assert.js';
import { HashTable } from '../../store/base/hash-table.js';
import { type Clock, causeOf, type Log, type Timer } from '../../store/base/runtime.js';
import type { Branch, Store } from '../../store/contract.js';
import type { BranchAnswer, Decision, ResourceManagers, Urgency } from '../core/context.js';
import { AnswerRelay, type BranchResponse, DONE, decisionOf } from './answer-relay.js';
import { CallQueues } from './call-queues.js';
import { type CallKind, CallWindow, type Sending } from './call-window.js';
import { CALL_ID_MAX, CALL_ID_MIN } from './client-profile.js';
import type { Client, Clients } from './clients.js';
import { FAILED_RMS_PER_BRANCH_MAX, FAILING_BRANCHES_MAX, UNSENT_BYTES_BUSY } from './limits.js';
import { RecentMap } from './recent-map.js';
import { hasCloserRm, rmsFor } from './routing.js';

const DETAIL_BYTES_MAX = 500;
/** Time is counted in ticks of a timer, so that a stall of this process is not blamed on an RM. */
const TICKS_PER_TIMEOUT = 20;
/** A call that a TM waits for is queued this long at most. The TM then hears "retrying", before its own timeout. */
const AWAITED_TICKS_QUEUED_MAX = 6;

const XA_NOT_FOUND: readonly BranchStatus[] = [
  BranchStatus.PhaseTwo_CommitFailed_XAER_NOTA_Retryable,
  BranchStatus.PhaseTwo_RollbackFailed_XAER_NOTA_Retryable,
];

export interface RmCallOptions {
  readonly timeoutMs: number;
  readonly clock: Clock;
  readonly log: Log;
  readonly store: Pick<Store, 'shared' | 'read' | 'finishBranch'>;
}

/** How the earlier calls about a branch went. */
interface Failures {
  /** The `Client.serial` of each RM that failed to finish it, oldest first. */
  readonly serials: readonly number[];
  readonly wasUnanswered: boolean;
}

interface Call {
  readonly decision: Decision;
  readonly xid: string;
  readonly branch: Branch;
  readonly kind: CallKind;
  readonly failures: Failures | undefined;
  readonly tick: number;
  readonly resolve: (answer: BranchAnswer) => void;
}

interface SentCall extends Sending {
  readonly id: number;
  readonly call: Call;
  readonly window: CallWindow;
  /** Whether the RM had not registered the branch's resource. */
  readonly isToStandIn: boolean;
  readonly tick: number;
  relayWatch: Timer | undefined;
}

const noAnswer = (detail: string, rm?: Client): BranchAnswer => ({ status: undefined, detail, rm: rm?.clientId });

/** A saga is called as a whole, with no branch id. */
const keyOf = (xid: string, { branchId }: Branch): bigint | string => (branchId < 0n ? xid : branchId);

/** An answer must name the branch that was asked about. It may come over another connection of the same application. */
function answers({ call, window }: SentCall, sender: Client, response: BranchResponse): boolean {
  const isSameBranch = response.xid === call.xid && response.branchId === call.branch.branchId;
  return isSameBranch && decisionOf(response) === call.decision && sender.applicationId === window.rm.applicationId;
}

/** Phase-two calls: each goes to a suitable RM when that has room in its window, and is paired with its answer. */
export class RmCalls implements ResourceManagers {
  /** By call id, which serves as the hash. Ids are unique across connections, since an answer may come over another. */
  private readonly sent = new HashTable<SentCall>();
  private readonly queues = new CallQueues<Call>();
  private readonly failures = new RecentMap<bigint | string, Failures>(FAILING_BRANCHES_MAX);
  private readonly relay: AnswerRelay;
  private timer: Timer | undefined;
  private lastId = CALL_ID_MAX;
  private tick = 0;
  private changesSeen = 0;

  constructor(
    private readonly clients: Clients,
    private readonly options: RmCallOptions,
  ) {
    this.relay = new AnswerRelay(options.store, options.clock);
  }

  canReach(branch: Branch): boolean {
    return this.clients.route(branch) !== undefined;
  }

  call(decision: Decision, xid: string, branch: Branch, urgency: Urgency = 'awaited'): Promise<BranchAnswer> {
    const failures = this.failures.size === 0 ? undefined : this.failures.get(keyOf(xid, branch));
    const kind = failures?.wasUnanswered && urgency === 'retry' ? 'unanswered' : urgency;
    return new Promise((resolve) => this.dispatch({ decision, xid, branch, kind, failures, tick: this.tick, resolve }));
  }

  withdraw(xid: string): void {
    for (const call of this.queues.takeOfTransaction(xid)) call.resolve(noAnswer('its call was withdrawn'));
  }

  deleteUndoLogs(saveDays: number): void {
    const type = MessageType.UndoLogDeleteRequest;
    for (const resourceId of this.clients.resourceIds()) {
      const able = this.clients
        .thatHave(resourceId)
        .find(({ connection, profile }) => connection.dialect.isAtLeast('0.8.0') && profile.readsUndoLogDeletes);
      try {
        able?.connection.send(FrameKind.OneWay, this.nextId(), {
          type,
          branchType: BranchType.AT,
          resourceId,
          saveDays,
        });
      } catch (error) {
        this.options.log.summarise('Cannot ask for old undo logs to be deleted', { resourceId, cause: causeOf(error) });
      }
    }
  }

  onAnswer(sender: Client, id: FrameId, response: BranchResponse): void {
    const sent = typeof id === 'number' ? this.sent.find('', id) : undefined;
    if (sent !== undefined && answers(sent, sender, response)) {
      this.onAnswered(sent, response.branchStatus, clipText(response.msg, DETAIL_BYTES_MAX));
    } else if (this.answersElsewhere(sender)) {
      void this.relay.record(sender, response);
    } else if (sent === undefined) {
      for (const window of Object.values(sender.windows)) window.onLateAnswer();
      // Otherwise several nodes can keep a slow RM so busy with repeats that every answer comes too late.
      if (this.failures.get(response.branchId)?.serials.includes(sender.serial))
        void this.relay.record(sender, response);
    } else {
      const fields = { client: sender.clientId, xid: sent.call.xid };
      this.options.log.summarise('Ignored a phase-two answer that does not match its call', fields);
    }
  }

  /** Call it once the client is out of `Clients`. */
  onDisconnect(rm: Client): void {
    if (rm.callsPending === 0) return;
    for (const call of this.queues.take((windows) => windows.some((window) => window.rm === rm))) this.dispatch(call);
    for (const sent of this.sent.values()) {
      if (sent.window.rm === rm) this.settle(sent, noAnswer(`${rm.clientId} disconnected before it answered`, rm));
    }
  }

  stop(): void {
    this.timer?.cancel();
    for (const { relayWatch } of this.sent.values()) relayWatch?.cancel();
  }

  /** Sends a call to the least busy of the RMs that suit it, or queues it for the first of them to have room. */
  private dispatch(call: Call): void {
    const rms = rmsFor(this.clients, call.branch, call.decision, call.failures?.serials);
    let best: CallWindow | undefined;
    for (const rm of rms) {
      const window = this.windowOf(rm, call.kind);
      // Among equals the newest wins: an older connection may be the dead half of a reconnect.
      if (window.hasRoom && !best?.isLessBusyThan(window)) best = window;
    }
    if (best !== undefined) this.send(call, best);
    else if (rms.length === 0) call.resolve(noAnswer('no suitable RM is connected'));
    else {
      const windows = rms.map((rm) => this.windowOf(rm, call.kind));
      if (!this.queues.add(call, windows)) call.resolve(noAnswer('too many calls are waiting for its RM'));
    }
  }

  private windowOf(rm: Client, kind: CallKind): CallWindow {
    rm.windows[kind] ??= new CallWindow(rm, kind, this.options.timeoutMs);
    return rm.windows[kind];
  }

  private send(call: Call, window: CallWindow): void {
    const { rm } = window;
    const { xid, branch, decision } = call;
    const { branchId, type: branchType, resourceId, applicationData } = branch;
    if (rm.connection.unsentBytes > UNSENT_BYTES_BUSY) {
      this.fail(call, rm, `${rm.clientId} is too far behind to take another call`);
      return;
    }
    const type = decision === 'commit' ? MessageType.BranchCommitRequest : MessageType.BranchRollbackRequest;
    const id = this.nextId();
    try {
      rm.connection.send(FrameKind.Request, id, { type, xid, branchId, branchType, resourceId, applicationData });
    } catch (error) {
      this.fail(call, rm, `the call to ${rm.clientId} cannot be sent: ${causeOf(error)}`);
      return;
    }
    const sentMs = this.options.clock.elapsed();
    const isToStandIn = !rm.resources.has(resourceId);
    window.onSend(id, sentMs);
    const wasHalfFull = window.isHalfFull;
    const sent: SentCall = {
      id,
      call,
      window,
      isToStandIn,
      sentMs,
      wasHalfFull,
      tick: this.tick,
      relayWatch: undefined,
    };
    this.sent.put('', id, sent);
    if (this.answersElsewhere(rm)) this.watchForRelay(sent);
    this.keepTicking();
  }

  private answersElsewhere(rm: Client): boolean {
    return this.options.store.shared && !rm.profile.answersWhereCalled;
  }

  private watchForRelay(sent: SentCall): void {
    const { xid, branch, decision } = sent.call;
    sent.relayWatch = this.relay.watch(xid, branch, (isLive) => {
      if (isLive) this.onAnswered(sent, DONE[decision], '');
      else this.settle(sent, noAnswer('the transaction was ended meanwhile', sent.window.rm));
    });
  }

  private onAnswered(sent: SentCall, status: BranchStatus, detail: string): void {
    const { call, window } = sent;
    const { rm } = window;
    const isDone = status === DONE[call.decision];
    window.onAnswer(sent, this.options.clock.elapsed(), isDone);
    if (!isDone) this.noteFailure(call, rm, false);
    else if (call.failures) this.failures.delete(keyOf(call.xid, call.branch));
    const answer = { status, detail, rm: rm.clientId };
    this.settle(sent, isDone ? answer : (this.inPlaceOfFailure(sent, status) ?? answer));
  }

  /** The core takes some failures for final. So one from an RM that may not know the branch becomes "no answer". */
  private inPlaceOfFailure({ call, window, isToStandIn }: SentCall, status: BranchStatus): BranchAnswer | undefined {
    const { rm } = window;
    const doubted = (reason: string): BranchAnswer =>
      noAnswer(`${rm.clientId} answered ${nameOf(BranchStatus, status)}, but ${reason}`, rm);
    if (isToStandIn || !rm.resources.has(call.branch.resourceId)) return doubted('it has not registered the resource');
    // MySQL hides a prepared branch from other sessions for as long as the one that prepared it lasts.
    const mayBeHeld = XA_NOT_FOUND.includes(status) && hasCloserRm(this.clients, rm, call.branch);
    return mayBeHeld ? { ...doubted('another instance may hold the branch'), isXaNotFound: true } : undefined;
  }

  /** So that the next call about this branch goes to another instance. */
  private noteFailure({ xid, branch, failures }: Call, rm: Client, wasUnanswered: boolean): void {
    const others = failures?.serials.filter((serial) => serial !== rm.serial) ?? [];
    const serials = [...others, rm.serial].slice(-FAILED_RMS_PER_BRANCH_MAX);
    this.failures.set(keyOf(xid, branch), { serials, wasUnanswered });
  }

  /** Ends a call that was never sent. */
  private fail(call: Call, rm: Client, detail: string): void {
    this.noteFailure(call, rm, call.failures?.wasUnanswered ?? false);
    call.resolve(noAnswer(detail));
  }

  private settle(sent: SentCall, answer: BranchAnswer): void {
    sent.call.resolve(answer);
    this.release(sent);
  }

  /** Forgets a call that was sent, and gives its place to the next. */
  private release({ id, window, relayWatch }: SentCall): void {
    assert(this.sent.remove('', id), 'a call ends once');
    relayWatch?.cancel();
    window.inFlight--;
    while (this.queues.size > 0 && window.hasRoom) {
      const next = this.queues.takeNext(window);
      if (next === undefined) return;
      if (window.rm.resources.has(next.branch.resourceId) || this.suits(window.rm, next)) this.send(next, window);
      else this.dispatch(next);
    }
  }

  private suits(rm: Client, { branch, decision, failures }: Call): boolean {
    return rmsFor(this.clients, branch, decision, failures?.serials).includes(rm);
  }

  private nextId(): number {
    this.lastId = this.lastId === CALL_ID_MAX ? CALL_ID_MIN : this.lastId + 1;
    return this.lastId;
  }

  private keepTicking(): void {
    if (this.timer === undefined) this.timer = this.options.clock.after(this.tickMs, this.onTick);
  }

  private get tickMs(): number {
    return this.options.timeoutMs / TICKS_PER_TIMEOUT;
  }

  private readonly onTick = (): void => {
    this.timer = undefined;
    this.tick++;
    if (this.changesSeen !== this.clients.changes) this.followChanges();
    this.expire();
    assert(this.queues.size === 0 || this.sent.size > 0, 'a call waits only behind one that was sent');
    if (this.sent.size > 0) this.keepTicking();
  };

  /** RMs that have connected get their share of what waits, and the calls that a stand-in has left unanswered. */
  private followChanges(): void {
    this.changesSeen = this.clients.changes;
    for (const call of this.queues.take(() => true)) this.dispatch(call);
    for (const sent of this.sent.values()) {
      if (!sent.isToStandIn || this.suits(sent.window.rm, sent.call)) continue;
      this.release(sent);
      this.dispatch(sent.call);
    }
  }

  private expire(): void {
    const { timeoutMs, clock } = this.options;
    const isExpired = ({ tick, window, sentMs }: SentCall): boolean =>
      this.tick - tick > TICKS_PER_TIMEOUT && !window.isStillQueued(sentMs, clock.elapsed());
    const expired = this.sent.values().filter(isExpired);
    for (const { window, sentMs } of expired) window.onTimeout(sentMs);
    // Calls behind an RM that answers nothing go back to the core, which reports them and applies its retry limits.
    const behindSilence = expired.length > 0 ? this.queues.take((windows) => windows.every((one) => one.isSilent)) : [];
    for (const call of behindSilence) {
      const [rm] = rmsFor(this.clients, call.branch, call.decision, call.failures?.serials);
      if (rm) this.fail(call, rm, `${rm.clientId} has not answered for ${timeoutMs} ms`);
      else this.dispatch(call);
    }
    for (const sent of expired) {
      const { rm } = sent.window;
      this.noteFailure(sent.call, rm, true);
      this.settle(sent, noAnswer(`${rm.clientId} did not answer within ${timeoutMs} ms`, rm));
    }
    const overdue = this.queues.take(
      ([window]) => window?.kind === 'awaited',
      ({ tick }) => this.tick - tick > AWAITED_TICKS_QUEUED_MAX,
    );
    for (const call of overdue) call.resolve(noAnswer('too many calls are waiting for its RM'));
  }
}
