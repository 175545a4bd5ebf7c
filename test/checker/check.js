// Judges a `History` by the six promises of docs/guarantees.md, in O(n log n). history.js says how to record one.

import { BranchType, nameOf, GlobalStatus as S } from '#codec/enums.js';
import { describeReply, evidenceOf, firstCommitSentAt, settledAt, sideOf } from './evidence.js';
import { NEVER } from './history.js';
import { checkRollbackOrder, Holds } from './rows.js';

const DONE = [S.Committed, S.Rollbacked, S.TimeoutRollbacked];
const AWAITING_OPERATOR = /Failed$|RetryTimeout$|^Stop/;

/**
 * Returns the violations, as `{ promise, xid, text }`. The options are the coordinator's settings:
 * `outcomeRetention` is in the history's unit of time (0 if a Java TC takes part, which forgets outcomes at once).
 */
export function check(history, { outcomeRetention = 300_000, parallelResources = false } = {}) {
  const { transactions, locksLeft } = history;
  if (locksLeft === undefined) throw new Error('The history has no end: call remains() or recordRemains() first');
  const violations = [];
  const report = (promise, xid, text) => violations.push({ promise, xid, text });
  const holds = new Holds();

  for (const transaction of transactions.values()) {
    checkLeft(transaction, report);
    if (transaction.isSaga) continue;
    const { begin, mayBeForgotten } = transaction;
    const remembers = ({ sentAt, at }) => !mayBeForgotten && begin?.at < sentAt && at - begin.sentAt < outcomeRetention;
    const evidence = evidenceOf(transaction, remembers);
    const decision = checkDecision(transaction, evidence, report);
    checkNothingLost(transaction, evidence, remembers, report);
    checkBranches(transaction, evidence, decision, report);
    if (decision === 'rollback') checkRollbackOrder(transaction, parallelResources, report);
    holds.addTransaction(transaction, decision);
  }

  for (const query of history.freeRows) holds.addQuery(query);
  holds.checkExclusive(report);
  holds.checkKept(locksLeft, (xid) => transactions.get(xid).left !== undefined, report);
  for (const { xid, row } of locksLeft) {
    if (sideOf(transactions.get(xid)?.left?.status) !== 'rollback') {
      report(5, xid, `row ${row.key} is still locked, and no unfinished rollback needs it`);
    }
  }
  for (const { xid, id } of history.reusedIds) report(1, xid, `the id ${id} was handed out twice`);
  for (const { what, value, limit } of history.bounds) {
    if (!(value <= limit)) report(6, undefined, `${what} is ${value}, over the limit of ${limit}`);
  }
  return violations;
}

export const describeViolation = ({ promise, xid, text }) => `promise ${promise}: ${xid ? `${xid}: ` : ''}${text}`;

/** Returns the decision, if the history shows exactly one. */
function checkDecision(transaction, { commit, rollback, success }, report) {
  const { xid } = transaction;
  if (success && (rollback || !commit)) {
    const truth = rollback ? rollback.describe() : 'nothing shows a commit';
    report(4, xid, `${success.describe()}, which the TM takes for success, but ${truth}`);
  } else if (commit && rollback) {
    report(2, xid, `${commit.describe()}, but ${rollback.describe()}`);
  } else if (commit && commit.at < firstCommitSentAt(transaction)) {
    report(2, xid, `${commit.describe()} before any TM asked to commit`);
  }
  if (commit && rollback) return undefined;
  return commit ? 'commit' : rollback && 'rollback';
}

const decidedAt = ({ commit, rollback }) => Math.min(commit?.at ?? NEVER, rollback?.at ?? NEVER);

function checkNothingLost({ xid, requests }, evidence, remembers, report) {
  for (const request of requests) {
    if (request.status === S.Begin && request.sentAt > decidedAt(evidence)) {
      report(1, xid, `${describeReply(request)} after a decision had been made known`);
    }
    if (request.status === S.Finished && request.kind !== 'commit' && remembers(request)) {
      report(1, xid, `${describeReply(request)}: the transaction or its outcome is lost`);
    }
  }
}

const skipsCommit = ({ type, isReadOnly }) =>
  type === BranchType.SAGA_ANNOTATION || (type === BranchType.XA && isReadOnly);

function checkBranches(transaction, evidence, decision, report) {
  const { xid, left, requests } = transaction;
  const kept = new Set(left?.branches.map(({ branchId }) => branchId));
  // In reply to a commit or a rollback, Committed tells only the decision: branches may remain.
  const calledDone = requests
    .filter(({ kind, status }) => DONE.includes(status) && (kind === 'status' || status !== S.Committed))
    .reduce((first, request) => (first?.at <= request.at ? first : request), undefined);
  const mayHaveCommitted = decision !== 'rollback' && firstCommitSentAt(transaction) !== NEVER;

  for (const branch of transaction.branches.values()) {
    const { branchId, accepted } = branch;
    if (accepted === undefined) continue;
    if (accepted.sentAt > decidedAt(evidence)) report(2, xid, `branch ${branchId} was accepted after the decision`);
    if (kept.has(branchId) || (mayHaveCommitted && skipsCommit(branch))) continue;
    const doneAt = Math.min(settledAt(transaction, branch, 'rollback'), settledAt(transaction, branch, 'commit'));
    if (doneAt === NEVER) {
      if (branch.calls.length === 0) report(1, xid, `branch ${branchId} was accepted, never called, and is gone`);
      else report(2, xid, `branch ${branchId} is gone, but its RM never carried out the decision`);
    } else if (calledDone?.at < doneAt) {
      report(2, xid, `${describeReply(calledDone)} before branch ${branchId} had carried out the decision`);
    }
  }
}

function checkLeft({ xid, left }, report) {
  if (left === undefined) return;
  const status = nameOf(S, left.status);
  if (!AWAITING_OPERATOR.test(status)) report(5, xid, `it never finished, and is still ${status}`);
  else if (!left.reason) report(5, xid, `it is ${status} with no reason given`);
}
