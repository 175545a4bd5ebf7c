import { feedError, watch } from './api.js';
import { withAttempts } from './attempts.js';
import { endedDiagnosis, liveDiagnosis } from './diagnosis.js';
import { h } from './dom.js';
import { EVENTS_PER_PAGE } from './events.js';
import * as parts from './parts.js';
import { repairButton } from './repairs.js';
import { timelineCard } from './timeline.js';
import { dateTime, duration, number, t } from './words.js';

/** @import * as View from '../api/views.js' */

const { badge, card, code, fact, heading, table } = parts;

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
  return card(
    t('transaction.branches'),
    h('span.secondary', isCut ? t('transaction.shown', { n: branches.length, total: branchCount }) : branchCount),
    table(branches, t('empty.branches'), {
      'branch name': ({ branchId }) => [
        code(branchId),
        branchId === waitingFor?.branchId && h('div', badge(t('transaction.inTheWay'), transaction.state)),
      ],
      type: ({ type }) => type,
      'status name': (branch) => [
        branch.status,
        branch.status === 'STOP_RETRY' && repairButton('resume-branch', 'plain', transaction, branch),
      ],
      'resource wide': ({ resourceId, applicationData }) => [
        code(resourceId),
        applicationData && parts.folded('applicationData', h('pre', applicationData)),
      ],
      rm: parts.rmOf,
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

/**
 * An operator's rollback that ends at once leaves no event but the repair.
 * @param {View.HistoryEvent} event
 */
const tellsOutcome = ({ kind, status }) => kind === 'finished' || /(Committed|Rollbacked)$/.test(status);

/** @type {import('./parts.js').Page} */
export function transactionPage({ xid = '', pageNum, eventsPage }) {
  if (xid.trim() === '') return [heading(t('page.transaction')), h('p.empty', t('search.hint'))];
  const lookup = watch('transaction', { xid })?.data;
  const locks = watch('locks', { xid, pageNum });
  /** @param {number} page */
  const historyAt = (page) => watch('history', { xid, pageNum: page, pageSize: EVENTS_PER_PAGE })?.data;
  const [newest, timelinePage] = [historyAt(1), Number(eventsPage) || 1];
  const timeline = timelineCard(xid, historyAt(timelinePage), timelinePage);
  // What is said of one that has ended depends on its history.
  if (lookup === undefined || (lookup.live === null && newest === undefined && !feedError())) {
    return [heading(code(xid)), parts.loading()];
  }
  if (lookup.live) {
    const live = withAttempts(lookup.live);
    const title = heading(code(xid), parts.statusBadges(live));
    return [title, liveDiagnosis(live), facts(live), branchesCard(live), locksCard(xid, locks), timeline];
  }
  const events = newest?.events ?? [];
  const outcome = lookup.outcome ?? events.find(tellsOutcome)?.status ?? null;
  return [
    heading(code(xid), outcome && parts.outcomeBadge(outcome)),
    endedDiagnosis({ ...lookup, outcome }, events),
    lookup.orphanedLocks > 0 && locksCard(xid, locks),
    events.length > 0 && timeline,
  ];
}
