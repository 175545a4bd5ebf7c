// What a history shows of one transaction's decision. Statuses are read by Seata's names, not by the core's tables,
// so that a mistake in those cannot hide itself.

import { BranchStatus, BranchType, nameOf, GlobalStatus as S } from '#codec/enums.js';
import { NEVER } from './history.js';

const SIDES = new Map(
  Object.entries(S).map(([name, status]) => [status, /Commit|Rollback/.exec(name)?.[0].toLowerCase()]),
);
/** TransactionalTemplate, from 1.7.0, throws on these after a commit. */
const THROWING = [
  S.Finished,
  S.TimeoutRollbacking,
  S.TimeoutRollbacked,
  S.TimeoutRollbackRetrying,
  S.TimeoutRollbackFailed,
];
const DONE = { commit: BranchStatus.PhaseTwo_Committed, rollback: BranchStatus.PhaseTwo_Rollbacked };
export const XA_NOT_FOUND = {
  commit: BranchStatus.PhaseTwo_CommitFailed_XAER_NOTA_Retryable,
  rollback: BranchStatus.PhaseTwo_RollbackFailed_XAER_NOTA_Retryable,
};

/** 'commit', 'rollback', or nothing for a status that tells neither. */
export const sideOf = (status) => SIDES.get(status);

export const describeReply = ({ kind, status }) => `a ${kind} request was answered ${nameOf(S, status)}`;

export const earliest = (items, timeOf) => items.reduce((first, item) => Math.min(first, timeOf(item)), NEVER);

export const firstCommitSentAt = ({ requests }) =>
  earliest(requests, ({ kind, sentAt }) => (kind === 'commit' ? sentAt : NEVER));

/** The earliest time at which the coordinator could rightly count the branch as having carried out `decision`. */
export function settledAt(transaction, branch, decision) {
  const isDone = ({ answer, answeredAt }) =>
    answer === DONE[decision] || (answer === XA_NOT_FOUND[decision] && branch.goneAt <= answeredAt);
  const answeredAt = earliest(branch.calls, (call) =>
    call.decision === decision && isDone(call) ? call.answeredAt : NEVER,
  );
  return Math.min(answeredAt, branch.failedAt, branch.deletedAt, transaction.deletedAt);
}

/** The calls that show the decision. Deleting an AT branch tells it to commit regardless, which drops its undo log. */
export function* callsThatDecide(transaction) {
  for (const { branchId, type, calls, deletedAt } of transaction.branches.values()) {
    for (const { decision, at } of calls) {
      const isDismissal = decision === 'commit' && Math.min(deletedAt, transaction.deletedAt) <= at;
      if (!(isDismissal && type === BranchType.AT)) yield { branchId, decision, at };
    }
  }
}

/** The earliest sign of each decision, and of a TM that took its commit for a success. */
export function evidenceOf(transaction, remembers) {
  const found = { commit: undefined, rollback: undefined, success: undefined };
  const note = (side, at, describe) => {
    if (side !== undefined && (found[side] === undefined || at < found[side].at)) found[side] = { at, describe };
  };
  for (const request of transaction.requests) {
    const { kind, status, oldTm, at } = request;
    if (status === undefined) continue;
    const describe = () => describeReply(request);
    note(sideOf(status), at, describe);
    if (kind !== 'commit') continue;
    if (oldTm || !THROWING.includes(status)) note('success', at, describe);
    else if (remembers(request)) note('rollback', at, describe);
  }
  for (const { branchId, decision, at } of callsThatDecide(transaction)) {
    note(decision, at, () => `branch ${branchId} heard ${decision}`);
  }
  const { left } = transaction;
  if (left) note(sideOf(left.status), left.at, () => `it was left as ${nameOf(S, left.status)}`);
  return found;
}
