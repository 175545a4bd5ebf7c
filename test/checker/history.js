// What clients saw of a coordinator, for `check` to judge. To record a run:
//
//   const history = new History();
//   const replied = history.request(message);    // just before each try at a request is sent
//   replied(response);                           // just after its response arrives; never, if none does
//   const answering = history.heard(message);    // an RM gets a BranchCommitRequest or BranchRollbackRequest
//   answering(branchStatus);                     // just before the RM sends its answer; never, if it sends none
//   history.sagaEnded(xid, 'commit');            // a state machine reaches its end, before it reports or answers
//   ...                                          // stop the faults, and wait for the work to end
//   await history.recordRemains(store);          // or history.remains(transactions, locks)
//   assert.deepEqual(check(history), []);
//
// Messages are those of codec/messages.ts, unmerged. All times come from one clock that never goes back. A stamp
// that is early for a send or late for an arrival can hide a violation but never invents one.

import { BranchStatus, BranchType, ResultCode } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';
import { parseRows } from '#store/rows.js';

export const NEVER = Number.POSITIVE_INFINITY;

export const FAILED_IN_PHASE_ONE = [BranchStatus.PhaseOne_Failed, BranchStatus.PhaseOne_PrepareFailed];

const QUESTIONS = new Map([
  [MessageType.GlobalCommitRequest, ['commit', MessageType.GlobalCommitResponse]],
  [MessageType.GlobalRollbackRequest, ['rollback', MessageType.GlobalRollbackResponse]],
  [MessageType.GlobalStatusRequest, ['status', MessageType.GlobalStatusResponse]],
  [MessageType.GlobalReportRequest, ['report', MessageType.GlobalReportResponse]],
]);

const rowsOf = ({ branchType, resourceId, lockKey }) =>
  branchType === BranchType.AT ? parseRows(resourceId, lockKey ?? '').map(({ key }) => key) : [];

const succeeded = (response) => response?.resultCode === ResultCode.Success;

export class History {
  transactions = new Map();
  /** Lock queries that were answered "free". */
  freeRows = [];
  bounds = [];
  /** Ids that were handed out more than once. */
  reusedIds = [];
  /** Absent until the remains are recorded. */
  locksLeft;

  constructor(now = () => performance.now()) {
    this.now = now;
  }

  /** `oldTm` marks a TM before 1.7.0, which takes any status for success. */
  request(message, { oldTm = false } = {}) {
    const sentAt = this.now();
    switch (message.type) {
      case MessageType.GlobalBeginRequest:
        return (response) => succeeded(response) && this.#began(response.xid, message, sentAt);
      case MessageType.BranchRegisterRequest: {
        const register = { isSaga: message.branchType === BranchType.SAGA, sentAt, at: NEVER };
        this.#transaction(message.xid).registers.push(register);
        return (response) => succeeded(response) && this.#accepted(response.branchId, message, register);
      }
      case MessageType.BranchReportRequest:
        return this.#reported(message, sentAt);
      case MessageType.GlobalLockQueryRequest:
        return (response) =>
          response?.lockable && this.freeRows.push({ xid: message.xid, rows: rowsOf(message), sentAt, at: this.now() });
      default:
        return QUESTIONS.has(message.type) ? this.#asked(message, oldTm, sentAt) : () => {};
    }
  }

  /** `readAfter` is a time before which the caller cannot have read the transaction, such as the start of its process. */
  heard({ type, xid, branchId, branchType, applicationData }, { readAfter = -NEVER } = {}) {
    const decision = type === MessageType.BranchCommitRequest ? 'commit' : 'rollback';
    const call = { decision, applicationData, readAfter, at: this.now(), answer: undefined, answeredAt: NEVER };
    const branch = this.#branch(xid, branchId);
    branch.type ??= branchType;
    branch.calls.push(call);
    // A call that was delivered twice is answered twice.
    return (answer) => {
      if (call.answer === undefined) Object.assign(call, { answer, answeredAt: this.now() });
      else branch.calls.push({ ...call, answer, answeredAt: this.now() });
    };
  }

  /** `decision` is 'commit' or 'rollback'. An engine that does not know the xid has rolled back. */
  sagaEnded(xid, decision) {
    this.#transaction(xid).sagaEnd ??= { decision, at: this.now() };
  }

  /** An XA branch has ended in its database, or will never prepare. Only from then on does XAER_NOTA mean done. */
  xaGone(xid, branchId) {
    const branch = this.#branch(xid, branchId);
    branch.goneAt = Math.min(branch.goneAt, this.now());
  }

  /** Call just before an operator deletes a transaction, or one branch of it: those are outside the promises. */
  deleting(xid, branchId) {
    const target = branchId === undefined ? this.#transaction(xid) : this.#branch(xid, branchId);
    target.deletedAt = Math.min(target.deletedAt, this.now());
  }

  /** Call just before an operator or a setting frees one row of a transaction, or all of them. */
  unlocking(xid, rowKey) {
    this.#transaction(xid).unlocks.push({ rowKey, at: this.now() });
  }

  /** Call when the file store loses power. It may forget a transaction of which it has acknowledged only the begin. */
  powerCut() {
    for (const transaction of this.transactions.values()) {
      const { requests, reports, branches } = transaction;
      const isKnown =
        [...requests, ...reports].some(({ status }) => status !== undefined) ||
        [...branches.values()].some(({ accepted, calls }) => accepted || calls.length > 0);
      transaction.mayBeForgotten ||= !isKnown;
    }
  }

  /** A measurement for the sixth promise, such as a healthy client's slowest reply or the size of the process. */
  bound(what, value, limit) {
    this.bounds.push({ what, value, limit });
  }

  /** What is left at the end: `{ xid, status, reason, branches: [{ branchId }] }` and `{ xid, row: { key } }`. */
  remains(transactions, locks) {
    for (const left of transactions) this.#transaction(left.xid).left = { ...left, at: this.now() };
    this.locksLeft = locks;
  }

  async recordRemains(store) {
    const all = async (list) => {
      const items = [];
      for (;;) {
        const page = await list.call(store, {}, { offset: items.length, limit: 1000 });
        items.push(...page.items);
        if (page.items.length === 0 || items.length >= page.total) return items;
      }
    };
    this.remains(await all(store.listTransactions), await all(store.listLocks));
  }

  #began(xid, { transactionName }, sentAt) {
    const transaction = this.#transaction(xid);
    if (transaction.begin) this.reusedIds.push({ xid, id: xid });
    transaction.begin = { sentAt, at: this.now() };
    transaction.hasSagaName = transactionName?.startsWith('$Saga_') ?? false;
  }

  #accepted(branchId, message, register) {
    const { xid, branchType: type, resourceId, applicationData } = message;
    const branch = this.#branch(xid, branchId);
    if (branch.accepted) this.reusedIds.push({ xid, id: branchId });
    register.at = this.now();
    Object.assign(branch, { type, resourceId, rows: rowsOf(message), accepted: register });
    branch.writes.push({ status: BranchStatus.Registered, applicationData, sentAt: register.sentAt, at: register.at });
  }

  #reported({ xid, branchId, status, applicationData }, sentAt) {
    const branch = this.#branch(xid, branchId);
    if (FAILED_IN_PHASE_ONE.includes(status)) branch.failedAt = Math.min(branch.failedAt, sentAt);
    branch.isReadOnly ||= status === BranchStatus.PhaseOne_RDONLY;
    // Blank data keeps the old.
    const write = { status, applicationData: applicationData?.trim() ? applicationData : undefined, sentAt, at: NEVER };
    branch.writes.push(write);
    return (response) => {
      if (succeeded(response)) write.at = this.now();
    };
  }

  #asked({ type, xid }, oldTm, sentAt) {
    const [kind, responseType] = QUESTIONS.get(type);
    const request = { kind, oldTm, sentAt, at: NEVER, status: undefined };
    this.#transaction(xid)[kind === 'report' ? 'reports' : 'requests'].push(request);
    return (response) => {
      // The Java TM ignores the result code, and throws on a response of another type.
      if (response?.type === responseType) Object.assign(request, { at: this.now(), status: response.globalStatus });
    };
  }

  #transaction(xid) {
    let transaction = this.transactions.get(xid);
    if (transaction === undefined) {
      const unseen = {
        begin: undefined,
        left: undefined,
        hasSagaName: false,
        sagaEnd: undefined,
        mayBeForgotten: false,
        deletedAt: NEVER,
      };
      transaction = { xid, requests: [], reports: [], registers: [], branches: new Map(), unlocks: [], ...unseen };
      this.transactions.set(xid, transaction);
    }
    return transaction;
  }

  #branch(xid, branchId) {
    const { branches } = this.#transaction(xid);
    let branch = branches.get(branchId);
    if (branch === undefined) {
      const unseen = { accepted: undefined, type: undefined, resourceId: '', rows: [], isReadOnly: false };
      branch = { branchId, calls: [], writes: [], failedAt: NEVER, goneAt: NEVER, deletedAt: NEVER, ...unseen };
      branches.set(branchId, branch);
    }
    return branch;
  }
}
