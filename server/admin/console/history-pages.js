// What has happened: incidents and repairs from the history, and the latest outcomes from the nodes' memory.

import { watch } from './api.js';
import { h } from './dom.js';
import { EVENTS_PER_PAGE, eventPager, eventTable, resultOf, titleOf } from './events.js';
import { filterForm, isFiltered } from './filters.js';
import * as parts from './parts.js';
import { clockTime, dateTime, duration, t } from './words.js';

/**
 * @import * as View from '../api/views.js'
 * @import { Page } from './parts.js'
 */

const { address, code, heading, none, secondary, table, tabs } = parts;
/** The API pages only so far back. From there the list goes on by time. */
const PAGES_MAX = 100;

/** @type {(page: 'history' | 'outcomes', only?: string) => Element} */
const historyHeading = (page, only) =>
  heading(
    t('page.history'),
    tabs([
      { label: t('history.incidents'), href: address('history'), isCurrent: page === 'history' },
      { label: t('page.outcomes'), href: address('outcomes'), isCurrent: page === 'outcomes' && !only },
      { label: t('plot.notCommitted'), href: address('outcomes', { only: 'others' }), isCurrent: Boolean(only) },
    ]),
  );

/** @type {(page: 'history' | 'audit', parameters: Parameters<Page>[0], tableOf: typeof eventTable) => Element} */
function eventsCard(page, { applicationId, from, to, pageNum }, tableOf) {
  const filter = { applicationId, from, to };
  const kind = page === 'audit' ? 'repair' : undefined;
  const history = watch('history', { ...filter, kind, pageNum, pageSize: EVENTS_PER_PAGE })?.data;
  if (history?.isKept === false) return h('p.notice.retrying', t('history.notKept'));
  /** @param {number} next */
  const addressOf = (next) =>
    address(page, next > PAGES_MAX ? { ...filter, to: history?.events.at(-1)?.atMs } : { ...filter, pageNum: next });
  return h(
    'div.card',
    filterForm(page, filter),
    tableOf(history?.events, t(isFiltered(filter) ? 'empty.filtered' : `empty.${page}`)),
    eventPager(history, Number(pageNum) || 1, addressOf),
  );
}

/** @type {Page} */
export const historyPage = (parameters) => [
  historyHeading('history'),
  h('p.secondary', t('history.scope')),
  eventsCard('history', parameters, eventTable),
];

/** @type {typeof eventTable} */
const repairTable = (events, emptyText) =>
  table(events, emptyText, {
    'transaction name': parts.transactionName,
    'time unbroken': ({ atMs }) => dateTime(atMs),
    'repair unbroken': (event) => [
      h('strong', titleOf(event)),
      event.repair?.branchId && secondary(code(event.repair.branchId)),
    ],
    result: ({ repair }) => (repair ? resultOf(repair) : none()),
    'who name': ({ repair }) => repair && [h('bdi', repair.user), secondary(code(repair.peer))],
    'statusAfter unbroken': ({ repair, status }) => [
      status,
      repair?.was && repair.was !== status && secondary(t('audit.was', { status: repair.was })),
    ],
  });

/** @type {Page} */
export const auditPage = (parameters) => [
  heading(t('page.audit'), h('span.secondary', t('audit.scope'))),
  eventsCard('audit', parameters, repairTable),
];

/** @type {Page} */
export function outcomesPage({ only, applicationId }) {
  const outcomes = watch('cluster')?.data.outcomes.filter(
    (one) => (!only || one.status !== 'Committed') && (!applicationId || one.applicationId === applicationId),
  );
  return [
    historyHeading('outcomes', only),
    h('p.secondary', t('outcomes.scope')),
    h(
      'div.card',
      filterForm('outcomes', { applicationId }, { only }),
      table(outcomes, t(applicationId ? 'empty.filtered' : 'empty.outcomes'), {
        'transaction name': parts.transactionName,
        outcome: ({ status }) => parts.outcomeBadge(status),
        'took figure': ({ beginTimeMs, endTimeMs }) => duration(endTimeMs - beginTimeMs),
        'ended figure': ({ endTimeMs }) => clockTime(endTimeMs),
      }),
    ),
  ];
}
