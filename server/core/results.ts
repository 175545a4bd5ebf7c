// What follows from an attempt: the transaction is finished, is to be retried, or has failed. Each is stored and announced.

import { GlobalStatus, nameOf } from '../../codec/enums.js';
import type { Found, Transaction, Transition } from '../../store/contract.js';
import { describeObstacles, type Shortfall } from './attempt.js';
import type { CoreContext } from './context.js';
import type { Job } from './job.js';
import { failureTransition, giveUpTransition, retryLimitAtMs, retryTransition } from './retry-policy.js';
import { FAILED, TRANSITIONS } from './transitions.js';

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
  const { xid, status } = transaction;
  const { retries } = job;
  const reason = describeObstacles(result.obstacles);
  if (result.kind === 'failed') return fail(context, job, failureTransition(options, status), reason);
  retries.countSetback(result.left, store.shared, clock.elapsed());
  const turn = result.turn && { ...result.turn, from: [status] };
  const transition = turn ?? retryTransition(status, result.obstacles);
  const hasLimit = turn === undefined && transition !== TRANSITIONS.commitInBackground;
  if (hasLimit && isOutOfTime(context, job, transaction)) {
    return fail(context, job, giveUpTransition(options, status), `the retry limit passed; ${reason}`);
  }
  // An attempt that changed nothing has nothing new to read; what others did meanwhile, the next one sees.
  let found: Found = { status, transaction };
  if (transition) found = await store.move(xid, transition, clock.now());
  else if (result.left < transaction.branches.length) found = await store.read(xid);
  if (found.transaction) events.emit('retrying', found.transaction, retries);
  log.summarise('Phase two will be retried', { xid, attempts: retries.attempts, reason });
  return found;
}

function isOutOfTime({ clock, options }: CoreContext, job: Job, transaction: Transaction): boolean {
  return job.isRetry && clock.now() > retryLimitAtMs(options, transaction) && !job.retries.isInGrace(clock.elapsed());
}

function fail({ store, clock }: CoreContext, job: Job, transition: Transition, reason: string): Promise<Found> {
  job.retries.oweAnnouncement();
  return store.move(job.xid, transition, clock.now(), reason);
}

/** Goes by the status and not by who moved it, since the move's result may have been lost. */
export function announceFailure({ log, events }: CoreContext, { transaction, status }: Found): void {
  if (transaction === undefined || !FAILED.includes(status)) return;
  const { xid, applicationId, name, reason } = transaction;
  const fields = { xid, applicationId, name, status: nameOf(GlobalStatus, status), reason };
  log.warn('A transaction failed and needs an operator', fields);
  events.emit('failed', transaction);
}
