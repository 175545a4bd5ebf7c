// Judges a `History` by the six promises of docs/guarantees.md, in O(n log n). history.js says how to record one.

import { BranchType, nameOf, GlobalStatus as S } from '#codec/enums.js';
import {
  callsThatDecide,
  describeReply,
  earliest,
  evidenceOf,
  firstCommitSentAt,
  settledAt,
  sideOf,
} from './evidence.js';
import { NEVER } from './history.js';
import { checkFailedPrepares, checkReports } from './reports.js';
import { checkRollbackOrder, Holds } from './rows.js';
import { checkSaga, kindOf, participantsOf } from './sagas.js';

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
    const kind = kindOf(transaction);
    if (kind === 'unclear') continue;
    const { begin, mayBeForgotten } = transaction;
    const remembers = ({ sentAt, at }) => !mayBeForgotten && begin?.at < sentAt && at - begin.sentAt < outcomeRetention;
    const judged = kind === 'saga' ? { ...transaction, branches: participantsOf(transaction) } : transaction;
    const course = (kind === 'saga' ? followSaga : followPlain)(judged, remembers, report);
    checkBranches(judged, course, report);
    checkReports(judged, course.openUntil, report);
    if (course.decision === 'rollback') checkRollbackOrder(judged, parallelResources, report);
    holds.addTransaction(judged, course.committedAt);
  }

  for (const query of history.freeRows) holds.addQuery(query);
  holds.checkExclusive(report);
  holds.checkKept(locksLeft, (xid) => transactions.get(xid).left !== undefined, report);
  for (const { xid, row } of locksLeft) {
    const holder = transactions.get(xid);
    // A saga that is going forward may still turn back.
    if (!holder?.left || (sideOf(holder.left.status) !== 'rollback' && kindOf(holder) === 'plain')) {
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

/**
 * These two check a transaction's decision, and return its course: the `decision` if there is exactly one, a time that
 * it certainly was `openUntil`, one that it was `decidedAt`, and the earliest at which it may have been `committedAt`.
 */
function followPlain(transaction, remembers, report) {
  const evidence = evidenceOf(transaction, remembers);
  const decision = checkDecision(transaction, evidence, report);
  checkNothingLost(transaction, evidence, remembers, report);
  checkFailedPrepares(transaction, decision, report);
  // With no sign of the decision, a commit that was sent may have won.
  const committedAt = decision === 'rollback' ? NEVER : firstCommitSentAt(transaction);
  const { registers, requests } = transaction;
  const openUntil = [
    ...registers.filter(({ at }) => at !== NEVER),
    ...requests.filter(({ status }) => status === S.Begin),
  ].reduce((last, { sentAt }) => Math.max(last, sentAt), decision === 'commit' ? committedAt : -NEVER);
  return { decision, openUntil, decidedAt: decidedAt(evidence), committedAt };
}

function followSaga(saga, remembers, report) {
  checkSaga(saga, remembers, report);
  const { decision, at = NEVER } = saga.sagaEnd ?? {};
  const decidedAt = earliest([...callsThatDecide(saga)], (call) => call.at);
  const committedAt = Math.min(decision === 'commit' ? at : NEVER, firstCommitSentAt(saga));
  return { decision, openUntil: decision ? at : -NEVER, decidedAt, committedAt };
}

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

function checkBranches(transaction, course, report) {
  const { xid, left, requests } = transaction;
  const kept = new Set(left?.branches.map(({ branchId }) => branchId));
  // In reply to a commit or a rollback, Committed tells only the decision: branches may remain.
  const calledDone = requests
    .filter(({ kind, status }) => DONE.includes(status) && (kind === 'status' || status !== S.Committed))
    .reduce((first, request) => (first?.at <= request.at ? first : request), undefined);
  const mayHaveCommitted = course.committedAt !== NEVER;

  for (const branch of transaction.branches.values()) {
    const { branchId, accepted } = branch;
    if (accepted === undefined) continue;
    if (accepted.sentAt > course.decidedAt) report(2, xid, `branch ${branchId} was accepted after the decision`);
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
