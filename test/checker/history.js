// What clients saw of a coordinator, for `check` to judge. To record a run:
//
//   const history = new History();
//   const replied = history.request(message);    // just before each try at a request is sent
//   replied(response);                           // just after its response arrives; never, if none does
//   const answering = history.heard(message);    // an RM gets a BranchCommitRequest or BranchRollbackRequest
//   answering(branchStatus);                     // just before the RM sends its answer; never, if it sends none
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

const QUESTIONS = new Map([
  [MessageType.GlobalCommitRequest, ['commit', MessageType.GlobalCommitResponse]],
  [MessageType.GlobalRollbackRequest, ['rollback', MessageType.GlobalRollbackResponse]],
  [MessageType.GlobalStatusRequest, ['status', MessageType.GlobalStatusResponse]],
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
      case MessageType.BranchRegisterRequest:
        this.#transaction(message.xid).isSaga ||= message.branchType === BranchType.SAGA;
        return (response) => succeeded(response) && this.#accepted(response.branchId, message, sentAt);
      case MessageType.BranchReportRequest: {
        const branch = this.#branch(message.xid, message.branchId);
        if (message.status === BranchStatus.PhaseOne_Failed) branch.failedAt = Math.min(branch.failedAt, sentAt);
        branch.isReadOnly ||= message.status === BranchStatus.PhaseOne_RDONLY;
        return () => {};
      }
      case MessageType.GlobalLockQueryRequest:
        return (response) =>
          response?.lockable && this.freeRows.push({ xid: message.xid, rows: rowsOf(message), sentAt, at: this.now() });
      default:
        return QUESTIONS.has(message.type) ? this.#asked(message, oldTm, sentAt) : () => {};
    }
  }

  heard({ type, xid, branchId, branchType }) {
    const decision = type === MessageType.BranchCommitRequest ? 'commit' : 'rollback';
    const call = { decision, at: this.now(), answer: undefined, answeredAt: NEVER };
    const branch = this.#branch(xid, branchId);
    branch.type ??= branchType;
    branch.calls.push(call);
    return (answer) => Object.assign(call, { answer, answeredAt: this.now() });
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
      const { requests, branches } = transaction;
      const isKnown =
        requests.some(({ status }) => status !== undefined) ||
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
    transaction.isSaga ||= transactionName?.startsWith('$Saga_') ?? false;
  }

  #accepted(branchId, message, sentAt) {
    const { xid, branchType: type, resourceId } = message;
    const branch = this.#branch(xid, branchId);
    if (branch.accepted) this.reusedIds.push({ xid, id: branchId });
    Object.assign(branch, { type, resourceId, rows: rowsOf(message), accepted: { sentAt, at: this.now() } });
  }

  #asked({ type, xid }, oldTm, sentAt) {
    const [kind, responseType] = QUESTIONS.get(type);
    const request = { kind, oldTm, sentAt, at: NEVER, status: undefined };
    this.#transaction(xid).requests.push(request);
    return (response) => {
      // The Java TM ignores the result code, and throws on a response of another type.
      if (response?.type === responseType) Object.assign(request, { at: this.now(), status: response.globalStatus });
    };
  }

  #transaction(xid) {
    let transaction = this.transactions.get(xid);
    if (transaction === undefined) {
      const unseen = { begin: undefined, left: undefined, isSaga: false, mayBeForgotten: false, deletedAt: NEVER };
      transaction = { xid, requests: [], branches: new Map(), unlocks: [], ...unseen };
      this.transactions.set(xid, transaction);
    }
    return transaction;
  }

  #branch(xid, branchId) {
    const { branches } = this.#transaction(xid);
    let branch = branches.get(branchId);
    if (branch === undefined) {
      const unseen = { accepted: undefined, type: undefined, resourceId: '', rows: [], isReadOnly: false };
      branch = { branchId, calls: [], failedAt: NEVER, deletedAt: NEVER, ...unseen };
      branches.set(branchId, branch);
    }
    return branch;
  }
}
