import { watch } from './api.js';
import { h } from './dom.js';
import * as parts from './parts.js';
import { repairButton } from './repairs.js';
import { dateTime, duration, number, t } from './words.js';

/** @import * as View from '../api/views.js' */

const { badge, card, code, heading, secondary, table } = parts;

/** @type {(key: import('./parts.js').Column, ...value: import('./dom.js').Child[]) => Element} */
const fact = (key, ...value) => h('div', h('dt', t(`column.${key}`)), h('dd', value));

/** @param {View.TransactionDetail} transaction */
function diagnosis(transaction) {
  const { cause, state, lastError, waitingFor: branch } = transaction;
  const waitingFor = branch && [h('bdi', parts.rmName(branch)), ' ', parts.reachability(branch)];
  return h(
    `section.card.diagnosis.${state}`,
    { 'aria-label': t('transaction.diagnosis') },
    h('h2', t(`cause.${cause}`)),
    h(
      'dl',
      branch && fact('waitingFor', waitingFor, secondary(code(branch.resourceId))),
      lastError && fact('lastError', h('bdi.error', parts.shortError(transaction))),
      fact('advice', t(`advice.${cause}`)),
    ),
    h(
      'div.buttons',
      /** @type {const} */ (['resume', 'retry', 'stop', 'force-delete']).map((action) =>
        repairButton(action, transaction),
      ),
    ),
  );
}

/** @param {View.TransactionView} transaction */
const facts = ({ name, applicationId, group, beginTimeMs, ageMs, timeoutMs, attempts }) =>
  h(
    'dl.card.facts',
    fact('name', h('bdi', name)),
    fact('application', h('bdi', applicationId)),
    fact('group', h('bdi', group)),
    fact('began', dateTime(beginTimeMs)),
    fact('age', duration(ageMs)),
    fact('timeout', duration(timeoutMs)),
    fact('attempts', attempts === null ? parts.none() : number(attempts)),
  );

/** @param {View.TransactionDetail} transaction */
function branchesCard(transaction) {
  const { branches, branchCount, waitingFor } = transaction;
  const isCut = branches.length < branchCount;
  /** @param {string} text */
  const data = (text) => h('details', h('summary', 'applicationData'), h('pre', text));
  return card(
    t('transaction.branches'),
    h('span.secondary', isCut ? t('transaction.shown', { n: branches.length, total: branchCount }) : branchCount),
    table(branches, t('empty.branches'), {
      'branch name': ({ branchId }) => [
        code(branchId),
        branchId === waitingFor?.branchId && h('div', badge(t('transaction.inTheWay'), transaction.state)),
      ],
      type: ({ type }) => type,
      'status name': ({ status }) => status,
      'resource wide': ({ resourceId, applicationData }) => [
        code(resourceId),
        applicationData && data(applicationData),
      ],
      rm: (branch) => [h('bdi', parts.rmName(branch)), ' ', parts.reachability(branch)],
      'repair figure': (branch) => [
        branch.status === 'STOP_RETRY' && repairButton('resume-branch', transaction, branch),
        branch.branchId === waitingFor?.branchId && repairButton('delete-branch', transaction, branch),
      ],
    }),
  );
}

/** @type {(xid: string, locks: View.Answers['locks'] | undefined) => Element} */
function locksCard(xid, locks) {
  return card(
    t('transaction.locks'),
    h('span.secondary', locks && number(locks.total)),
    table(locks?.data, t('empty.ownLocks'), {
      row: parts.rowLink,
      resource: ({ resourceId }) => code(resourceId),
      'branch name': ({ branchId }) => code(branchId),
    }),
    parts.pager(locks, 'transaction', { xid }),
  );
}

/** @type {import('./parts.js').Page} */
export function transactionPage({ xid = '', pageNum }) {
  const lookup = xid === '' ? { live: null, outcome: null } : watch('transaction', { xid })?.data;
  const locks = xid === '' ? undefined : watch('locks', { xid, pageNum });
  if (lookup === undefined) return [heading(code(xid)), parts.loading()];
  const { live, outcome } = lookup;
  if (live) {
    const title = heading(code(xid), badge(live.status, live.state));
    return [title, diagnosis(live), facts(live), branchesCard(live), locksCard(xid, locks)];
  }
  const cause = outcome ? (outcome.endsWith('Failed') ? 'discarded' : 'finished') : 'unknown';
  return [
    heading(code(xid), outcome && parts.outcomeBadge(outcome)),
    h(
      `section.card.diagnosis.${cause === 'finished' ? 'good' : 'open'}`,
      h('h2', t(`cause.${cause}`, { outcome })),
      h('p', t(`advice.${cause}`)),
    ),
    locks && locks.total > 0 && locksCard(xid, locks),
  ];
}
