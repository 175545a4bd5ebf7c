// Why a transaction is as it is, and what can be done. What is safe comes before what cannot be undone.

import { conditions } from './api.js';
import { h } from './dom.js';
import * as parts from './parts.js';
import { ERASING, repairButton, unlockButton } from './repairs.js';
import { duration, number, t } from './words.js';

/**
 * @import * as View from '../api/views.js'
 * @import { Child } from './dom.js'
 * @import { Action } from './repairs.js'
 */

const { fact } = parts;

/** @type {{ [Cause in View.Cause]?: Action }} */
const ADVISED = {
  blocking: 'rollback',
  stopped: 'resume',
  'branch-stopped': 'resume-branch',
  'branch-deleted': 'retry',
  'data-changed': 'retry',
  failed: 'retry',
  retrying: 'retry',
};

/** @type {(tone: string, title: string, advice: string, ...children: Child[]) => Element} */
const panel = (tone, title, advice, ...children) =>
  h(
    `section.card.diagnosis.${tone}`,
    { 'aria-label': t('transaction.diagnosis') },
    h('h2', title),
    h('p.advice', advice),
    children,
  );

/** @param {Child} buttons */
const unlessReadOnly = (buttons) =>
  conditions()?.isReadOnly ? h('p.secondary', t('repair.readOnly')) : h('div.buttons', buttons);

/** @param {View.TransactionDetail} transaction */
function safeRepairs(transaction) {
  const { cause, waitingFor } = transaction;
  const advised = ADVISED[cause];
  /** @type {Action[]} */
  const others = ['rollback', 'resume', 'retry', 'stop'];
  return unlessReadOnly([
    advised && repairButton(advised, 'primary', transaction, advised === 'resume-branch' ? waitingFor : null),
    others.map((action) => action !== advised && repairButton(action, 'plain', transaction, null)),
  ]);
}

/**
 * From the smallest loss to the largest.
 * @param {View.TransactionDetail} transaction
 */
function lastResorts(transaction) {
  const { waitingFor: branch } = transaction;
  /** @type {(action: 'delete-branch' | 'force-delete-branch' | 'force-delete') => Element | undefined} */
  function option(action) {
    const button = repairButton(action, 'danger', transaction, action === 'force-delete' ? null : branch);
    return button && h('li', h('p', t(`when.${action}`)), button);
  }
  const options = [
    branch && parts.connectedRm(branch) && option('delete-branch'),
    branch && option('force-delete-branch'),
    option('force-delete'),
  ];
  return options.some(Boolean) && h('div.last-resorts', h('h3', t('repair.lastResorts')), h('ul', options));
}

/** @param {View.TransactionDetail} transaction */
export function liveDiagnosis(transaction) {
  const { cause, lastError, waitingFor, turnedAway, timeoutMs, ageMs } = transaction;
  const evidence = h(
    'dl',
    waitingFor && fact('waitingFor', parts.awaited(waitingFor)),
    lastError && fact('lastError', h('bdi.error', parts.shortError(transaction))),
    cause === 'blocking' && [
      fact('turnedAway', t('transaction.turnedAway', { n: number(turnedAway) })),
      fact('timeLeft', duration(timeoutMs - ageMs)),
    ],
  );
  return panel(
    parts.toneOf(transaction),
    t(`cause.${cause}`),
    t(`advice.${cause}`),
    safeRepairs(transaction),
    evidence,
    lastResorts(transaction),
  );
}

/**
 * `events` are its history, newest first.
 * @type {(lookup: View.Lookup, events: readonly View.HistoryEvent[]) => Element}
 */
export function endedDiagnosis({ xid, outcome, orphanedLocks }, events) {
  if (orphanedLocks > 0) {
    return panel('failed', t('cause.orphaned'), t('advice.orphaned'), unlessReadOnly(unlockButton(xid)));
  }
  const isErased = events.some(({ repair }) => repair?.result === 'done' && ERASING.includes(repair.action));
  if (outcome === null) {
    const cause = events.length === 0 ? 'unknown' : 'gone';
    return panel('open', t(`cause.${cause}`), t(isErased ? 'advice.erased' : `advice.${cause}`));
  }
  const cause = parts.isFailure(outcome) ? 'discarded' : 'finished';
  const tone = cause === 'finished' && !isErased ? 'good' : 'stopped';
  return panel(tone, t(`cause.${cause}`, { outcome }), t(isErased ? 'advice.erased' : `advice.${cause}`));
}
