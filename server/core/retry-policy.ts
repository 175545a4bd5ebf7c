import { GlobalStatus } from '../../codec/enums.js';
import type { Transaction, Transition } from '../../store/contract.js';
import { commitsInBackground } from './attempt.js';
import type { CoreOptions, Obstacle } from './context.js';
import { applicable, COMMITTING, ROLLING_BACK, releasingRows, TRANSITIONS } from './transitions.js';

const BACKOFF_MS_MAX = 10_000;

/** When Seata's retry limit for this transaction runs out, by the wall clock. Background commits never give up. */
export function retryLimitAtMs(options: CoreOptions, { status, beginTimeMs }: Transaction): number {
  let limitMs = -1;
  if (status === GlobalStatus.CommitRetrying) limitMs = options.commitRetryLimitMs;
  else if (ROLLING_BACK.includes(status)) limitMs = options.rollbackRetryLimitMs;
  return limitMs < 0 ? Number.POSITIVE_INFINITY : beginTimeMs + limitMs;
}

/** Seata's period for the status, doubled after each attempt. */
export function backoffMs(options: CoreOptions, status: GlobalStatus, attempts: number): number {
  let periodMs = options.rollbackRetryPeriodMs;
  if (status === GlobalStatus.AsyncCommitting) periodMs = options.asyncCommitRetryPeriodMs;
  else if (COMMITTING.includes(status)) periodMs = options.commitRetryPeriodMs;
  return Math.min(periodMs * 2 ** Math.max(attempts - 1, 0), Math.max(periodMs, BACKOFF_MS_MAX));
}

/** The move that shows what an attempt has left to do; none if the status shows that already. */
export function retryTransition(status: GlobalStatus, obstacles: readonly Obstacle[]): Transition | undefined {
  const inBackground = obstacles.every(({ branch }) => commitsInBackground(branch));
  const commit = inBackground ? TRANSITIONS.commitInBackground : TRANSITIONS.retryCommit;
  return applicable(status, commit, TRANSITIONS.retryRollback, TRANSITIONS.retryTimeoutRollback);
}

export function failureTransition(options: CoreOptions, status: GlobalStatus): Transition {
  const rollback = applicable(status, TRANSITIONS.failRollback, TRANSITIONS.failTimeoutRollback);
  if (rollback === undefined) return TRANSITIONS.failCommit;
  return options.unlockOnRollbackFailure ? releasingRows(rollback) : rollback;
}

export function giveUpTransition(options: CoreOptions, status: GlobalStatus): Transition {
  if (COMMITTING.includes(status)) return TRANSITIONS.giveUpCommit;
  const unlock = options.unlockOnRollbackFailure || options.unlockOnRollbackRetryLimit;
  return unlock ? releasingRows(TRANSITIONS.giveUpRollback) : TRANSITIONS.giveUpRollback;
}
