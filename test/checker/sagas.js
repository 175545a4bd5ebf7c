// A saga's decision is the end that its state machine reached. The coordinator must wait for it, and then follow it.

import { BranchType, GlobalStatus as S } from '#codec/enums.js';
import { callsThatDecide, describeReply, earliest, sideOf } from './evidence.js';
import { NEVER } from './history.js';

const OUTCOMES = [S.Committed, S.Rollbacked, S.TimeoutRollbacked];

/** 'saga', 'plain', or 'unclear' if that hangs on which of two racing branches was stored first. */
export function kindOf({ hasSagaName, registers }) {
  const first = (isSaga, time) => earliest(registers, (one) => (one.isSaga === isSaga ? one[time] : NEVER));
  if (hasSagaName || first(true, 'at') < first(false, 'sentAt')) return 'saga';
  return first(false, 'at') <= first(true, 'sentAt') ? 'plain' : 'unclear';
}

/** The branches that must hear the decision themselves. */
export const participantsOf = (saga) => new Map([...saga.branches].filter(([, { type }]) => type !== BranchType.SAGA));

export function checkSaga(saga, remembers, report) {
  const { xid, sagaEnd: end, requests, reports, left, deletedAt } = saga;
  const follow = (side, at, describe) => {
    if (!(end?.at <= at)) report(2, xid, `${describe} before the state machine had ended`);
    else if (side !== end.decision) report(2, xid, `${describe}, but the state machine ended in a ${end.decision}`);
  };
  for (const { branchId, decision, at } of callsThatDecide(saga)) {
    follow(decision, at, `branch ${branchId} heard ${decision}`);
  }

  const closedAt = earliest([...requests, ...reports], ({ status, at }) => (sideOf(status) ? at : NEVER));
  for (const request of requests) {
    const { kind, status, sentAt, at } = request;
    if (status === S.Begin && sentAt > closedAt) report(1, xid, `${describeReply(request)} after it had left Begin`);
    if (kind !== 'status' || deletedAt <= at) continue;
    // A state machine that failed with nothing to compensate is remembered as Finished.
    if (OUTCOMES.includes(status) || (status === S.Finished && remembers(request))) {
      follow(sideOf(status) ?? 'rollback', at, describeReply(request));
    }
  }
  if (saga.begin && !end && !left && deletedAt === NEVER && !saga.mayBeForgotten) {
    report(1, xid, 'it is gone, though its state machine never ended');
  }
}
