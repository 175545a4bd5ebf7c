// What follows from an attempt: the transaction is finished, is to be retried, or has failed. Each is stored and announced.

import { GlobalStatus, nameOf } from '../../codec/enums.js';
import type { Found, Transaction, Transition } from '../../store/contract.js';
import { describeObstacles, type Shortfall } from './attempt.js';
import type { CoreContext } from './context.js';
import type { Job } from './job.js';
import { failureTransition, giveUpTransition, retryLimitAtMs, retryTransition } from './retry-policy.js';
import { isSaga } from './saga.js';
import { FAILED, IN_PHASE_TWO } from './transitions.js';

/** Removes the transaction with its branches and rows, and has the store remember its outcome. */
export function recordFinish(context: CoreContext, transaction: Transaction, transition: Transition): Promise<Found> {
  const { store, events } = context;
  return store.finish(transaction.xid, transition).then((finished) => {
    if (!finished) return store.read(transaction.xid);
    events.emit('finished', transaction, transition.to);
    return { status: transition.to, transaction: undefined };
  });
}

export async function recordShortfall(
  context: CoreContext,
  job: Job,
  transaction: Transaction,
  result: Shortfall,
): Promise<Found> {
  const { store, clock, log, options, events } = context;
  const { retries, xid } = job;
  const reason = describeObstacles(result.obstacles);
  retries.countSetback(result.left, store.shared, clock.elapsed());
  const found = await (result.kind === 'failed'
    ? fail(context, job, failureTransition(options, transaction.status), reason)
    : moveToRetry(context, transaction, result));
  // The retry limit depends on the new status: a saga may have turned, and a commit may have only AT branches left.
  if (found.transaction === undefined || !IN_PHASE_TWO.includes(found.status)) return found;
  if (isOutOfTime(context, job, found.transaction)) {
    return fail(context, job, giveUpTransition(options, found.status), `the retry limit passed; ${reason}`);
  }
  events.emit('retrying', found.transaction, retries);
  // Each transaction gets one line for certain. Its further attempts could fill the log.
  log[retries.attempts === 1 ? 'warn' : 'summarise']('Phase two will be retried', {
    xid,
    attempts: retries.attempts,
    reason,
  });
  return found;
}

async function moveToRetry({ store, clock }: CoreContext, transaction: Transaction, result: Shortfall): Promise<Found> {
  const { xid, status, branches } = transaction;
  // If the saga has reported another status since it was called, that report stands.
  const transition = result.turn ? { ...result.turn, from: [status] } : retryTransition(status, result.obstacles);
  if (transition) return store.move(xid, transition, clock.now());
  // If no branch was finished, the transaction is as it was read. The next attempt sees any change by others.
  return result.left < branches.length || isSaga(transaction) ? store.read(xid) : { status, transaction };
}

function isOutOfTime({ clock, options }: CoreContext, job: Job, transaction: Transaction): boolean {
  if (!job.isRetry || clock.now() <= retryLimitAtMs(options, transaction)) return false;
  return job.retries.countsAgainstLimit(clock.elapsed());
}

function fail({ store, clock }: CoreContext, job: Job, transition: Transition, reason: string): Promise<Found> {
  job.retries.oweAnnouncement();
  return store.move(job.xid, transition, clock.now(), reason);
}

/** Logs and emits a failure. It looks at the status and not at `moved`, since the move's reply may have been lost. */
export function announceFailure({ log, events }: CoreContext, { transaction, status }: Found): void {
  if (transaction === undefined || !FAILED.includes(status)) return;
  const { xid, applicationId, name, reason } = transaction;
  const fields = { xid, applicationId, name, status: nameOf(GlobalStatus, status), reason };
  log.warn('A transaction failed and needs an operator', fields);
  events.emit('failed', transaction);
}
