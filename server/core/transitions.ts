// Every change of status that the coordinator can make, and what a TM is told in each status.
// A store applies a transition only from the statuses listed here, so two racing changes cannot both win.

import { GlobalStatus as S } from '../../codec/enums.js';
import type { Transition } from '../../store/contract.js';
import { REVIVALS } from '../../store/revivals.js';

export const COMMITTING: readonly S[] = [S.Committing, S.CommitRetrying, S.AsyncCommitting];
const ROLLING_BACK_ON_REQUEST: readonly S[] = [S.Rollbacking, S.RollbackRetrying];
const ROLLING_BACK_ON_TIMEOUT: readonly S[] = [S.TimeoutRollbacking, S.TimeoutRollbackRetrying];
export const ROLLING_BACK: readonly S[] = [...ROLLING_BACK_ON_REQUEST, ...ROLLING_BACK_ON_TIMEOUT];
export const IN_PHASE_TWO: readonly S[] = [...COMMITTING, ...ROLLING_BACK];
export const RETRYING: readonly S[] = [
  S.CommitRetrying,
  S.AsyncCommitting,
  S.RollbackRetrying,
  S.TimeoutRollbackRetrying,
];

const COMMIT_FAILED: readonly S[] = [S.CommitFailed, S.CommitRetryTimeout];
const ROLLBACK_FAILED: readonly S[] = [S.RollbackFailed, S.TimeoutRollbackFailed, S.RollbackRetryTimeout];
export const FAILED: readonly S[] = [...COMMIT_FAILED, ...ROLLBACK_FAILED];
export const STOPPED: readonly S[] = [S.StopCommitOrCommitRetry, S.StopRollbackOrRollbackRetry];

/** A Java TC can leave a record behind in one of these, with nothing more to do than remove it. */
export const ENDED: readonly S[] = [S.UnKnown, S.Committed, S.Rollbacked, S.TimeoutRollbacked, S.Finished];

export const DECIDED_TO_COMMIT: readonly S[] = [...COMMITTING, ...COMMIT_FAILED, S.StopCommitOrCommitRetry];
export const DECIDED_TO_ROLL_BACK: readonly S[] = [...ROLLING_BACK, ...ROLLBACK_FAILED, S.StopRollbackOrRollbackRetry];
const SAGA_LIVE: readonly S[] = [S.Begin, ...DECIDED_TO_COMMIT, ...DECIDED_TO_ROLL_BACK];
const without = (statuses: readonly S[], ...excluded: S[]): S[] => statuses.filter((one) => !excluded.includes(one));
/** A call that is under way ends in a report, which must undo neither an operator's stop nor the retry limit. */
const SAGA_RETRYABLE = without(SAGA_LIVE, ...STOPPED, S.CommitRetryTimeout, S.RollbackRetryTimeout);
const SAGA_CLOSED = without(SAGA_LIVE, S.Begin, ...STOPPED);

const step = (from: readonly S[], to: S, rows: Transition['rows'] = 'keep'): Transition => ({ from, to, rows });

export const TRANSITIONS = {
  // The decision. Nothing leads back to Begin, and only a saga ever crosses from one decision to the other.
  commit: { ...step([S.Begin], S.Committing, 'release'), onlyInTime: true },
  rollback: step([S.Begin], S.Rollbacking, 'mark-rolling-back'),
  timeout: step([S.Begin], S.TimeoutRollbacking, 'mark-rolling-back'),

  // An attempt at phase two fell short.
  retryCommit: step([S.Committing], S.CommitRetrying),
  commitInBackground: step([S.Committing, S.CommitRetrying], S.AsyncCommitting),
  retryRollback: step([S.Rollbacking], S.RollbackRetrying),
  retryTimeoutRollback: step([S.TimeoutRollbacking], S.TimeoutRollbackRetrying),

  // Phase two cannot go on without an operator.
  failCommit: step(COMMITTING, S.CommitFailed),
  giveUpCommit: step([S.CommitRetrying], S.CommitRetryTimeout),
  failRollback: step(ROLLING_BACK_ON_REQUEST, S.RollbackFailed),
  failTimeoutRollback: step(ROLLING_BACK_ON_TIMEOUT, S.TimeoutRollbackFailed),
  giveUpRollback: step(ROLLING_BACK, S.RollbackRetryTimeout),

  // Every branch has heard the decision.
  committed: step(DECIDED_TO_COMMIT, S.Committed),
  rolledBack: step(DECIDED_TO_ROLL_BACK, S.Rollbacked),
  timedOut: step(DECIDED_TO_ROLL_BACK, S.TimeoutRollbacked),

  // Operators.
  stopCommit: step(COMMITTING, S.StopCommitOrCommitRetry),
  stopRollback: step(ROLLING_BACK, S.StopRollbackOrRollbackRetry),
  resumeCommit: step([...COMMIT_FAILED, S.StopCommitOrCommitRetry], S.CommitRetrying),
  resumeRollback: step([S.RollbackFailed, S.RollbackRetryTimeout, S.StopRollbackOrRollbackRetry], S.RollbackRetrying),
  resumeTimeoutRollback: step([S.TimeoutRollbackFailed], S.TimeoutRollbackRetrying),
  failOpen: step([S.Begin], S.RollbackFailed),
  discardCommit: step(DECIDED_TO_COMMIT, S.CommitFailed),
  discardRollback: step([S.Begin, ...DECIDED_TO_ROLL_BACK], S.RollbackFailed),
  discardDeleting: step([S.Deleting], S.Finished),

  // A saga's state machine, not the coordinator, decides how the saga ends, and it may change direction.
  sagaCommitted: step(SAGA_LIVE, S.Committed),
  sagaRolledBack: step(SAGA_LIVE, S.Rollbacked),
  sagaVanished: step(SAGA_LIVE, S.Finished),
  sagaForward: step(SAGA_RETRYABLE, S.CommitRetrying),
  sagaBackward: step(SAGA_RETRYABLE, S.RollbackRetrying),
  sagaCommitFailed: step(SAGA_RETRYABLE, S.CommitFailed),
  sagaRollbackFailed: step(SAGA_RETRYABLE, S.RollbackFailed),

  // The state machine has ended. First no more participants may join, and then those that did hear its end.
  sagaClosesForward: step([S.Begin], S.Committing),
  sagaClosesBackward: step([S.Begin], S.Rollbacking),
  sagaCommitsRest: step(SAGA_CLOSED, S.Committing, 'release'),
  sagaRollsBackRest: step(without(SAGA_CLOSED, ...ROLLING_BACK_ON_TIMEOUT), S.Rollbacking, 'mark-rolling-back'),

  // A shared store's janitor makes these by itself, for a branch that a Java node added to a finished transaction.
  ...REVIVALS,
} as const satisfies Record<string, Transition>;

/** The first of `candidates` that leads on from `status`. */
export const applicable = (status: S, ...candidates: Transition[]): Transition | undefined =>
  candidates.find(({ from }) => from.includes(status));

export const releasingRows = (transition: Transition): Transition => ({ ...transition, rows: 'release' });

export const removalOf = (ended: S): Transition => step([ended], ended);

export const isTimedOut = (status: S): boolean =>
  ROLLING_BACK_ON_TIMEOUT.includes(status) || status === S.TimeoutRollbackFailed;

/** What a saga's report of `status` leads to, if anything. */
export function sagaTransition(reported: S): Transition | undefined {
  if (reported === S.Committed) return TRANSITIONS.sagaCommitted;
  if (reported === S.UnKnown || ROLLING_BACK.includes(reported)) return TRANSITIONS.sagaBackward;
  if (ENDED.includes(reported)) return TRANSITIONS.sagaRolledBack;
  if (COMMITTING.includes(reported)) return TRANSITIONS.sagaForward;
  if (COMMIT_FAILED.includes(reported)) return TRANSITIONS.sagaCommitFailed;
  return ROLLBACK_FAILED.includes(reported) ? TRANSITIONS.sagaRollbackFailed : undefined;
}

/**
 * The reply to a commit. Java's TransactionalTemplate throws on Finished, TimeoutRollbacking and TimeoutRollbacked,
 * and takes nearly all else for success, Rollbacked included. So only those three may stand for "not committed".
 */
export function commitReply(status: S): S {
  if (status === S.Committing || status === S.AsyncCommitting || status === S.Committed) return S.Committed;
  if (status === S.StopCommitOrCommitRetry) return S.CommitRetrying;
  if (DECIDED_TO_COMMIT.includes(status) || status === S.TimeoutRollbacked) return status;
  return isTimedOut(status) ? S.TimeoutRollbacking : S.Finished;
}

export const isCommitRefusal = (reply: S): boolean =>
  reply === S.Finished || reply === S.TimeoutRollbacking || reply === S.TimeoutRollbacked;

/** The reply to a rollback. The Java TM throws ShouldNeverHappenException on the console's statuses. */
export function rollbackReply(status: S): S {
  if (status === S.StopRollbackOrRollbackRetry) return S.RollbackRetrying;
  return status === S.Deleting ? S.Finished : status;
}
