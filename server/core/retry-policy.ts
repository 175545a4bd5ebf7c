import { GlobalStatus } from '../../codec/enums.js';
import type { Transaction, Transition } from '../../store/contract.js';
import { commitsInBackground, isSaga } from './attempt.js';
import type { CoreOptions } from './context.js';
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

/** The move that shows a first attempt has fallen short; none for a transaction that is retrying already. */
export function retryTransition(transaction: Transaction): Transition | undefined {
  const inBackground = !isSaga(transaction) && transaction.branches.every(commitsInBackground);
  const commit = inBackground ? TRANSITIONS.commitInBackground : TRANSITIONS.retryCommit;
  return applicable(transaction.status, commit, TRANSITIONS.retryRollback, TRANSITIONS.retryTimeoutRollback);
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
