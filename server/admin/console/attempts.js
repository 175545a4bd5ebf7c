// Only the node that is retrying a transaction knows its attempts and last error. Behind a load balancer the answers
// of the other nodes would make them blink, so the last that any node gave is kept.

/** @import * as View from '../api/views.js' */

const KEPT_MAX = 1000;

/** @type {Map<string, Pick<View.TransactionView, 'attempts' | 'lastError'>>} */
const kept = new Map();

/**
 * @template {View.TransactionView} Transaction
 * @param {Transaction} transaction
 * @returns {Transaction}
 */
export function withAttempts(transaction) {
  const { xid, cause, waitingFor, attempts, lastError } = transaction;
  const key = `${xid} ${cause} ${waitingFor?.branchId}`;
  const before = kept.get(key);
  const known = {
    attempts: Math.max(attempts ?? 0, before?.attempts ?? 0) || null,
    lastError: lastError || (before?.lastError ?? ''),
  };
  kept.set(key, known);
  if (kept.size > KEPT_MAX) kept.delete(kept.keys().next().value ?? '');
  return { ...transaction, ...known };
}
