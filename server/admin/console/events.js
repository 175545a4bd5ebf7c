// The history's events, as lists and timelines both word them.

import { h } from './dom.js';
import * as parts from './parts.js';
import { dateTime, nameOf, t } from './words.js';

/** @import * as View from '../api/views.js' */

const { badge, pageButton } = parts;

export const EVENTS_PER_PAGE = 50;

/** @type {Record<View.HistoryEvent['kind'], string>} */
const TONES = {
  'timed-out': 'retrying',
  retrying: 'retrying',
  failed: 'failed',
  finished: 'good',
  snapshot: 'stopped',
  repair: 'finishing',
};

/** @param {View.HistoryEvent} event */
export const toneOfEvent = ({ kind, status }) =>
  kind === 'finished' && parts.isFailure(status) ? 'failed' : (TONES[kind] ?? 'open');

/** @param {View.HistoryEvent} event */
export const titleOf = ({ kind, repair }) =>
  kind === 'repair' && repair ? nameOf('action', repair.action) : nameOf('event', kind);

/** @param {NonNullable<View.HistoryEvent['repair']>} repair */
export function resultOf({ result = '' }) {
  if (result === 'done') return badge(t('audit.done'), 'good');
  const why = result.replace(/^refused: /, '');
  return [badge(t(why === result ? 'audit.fellShort' : 'audit.refused'), 'failed'), ' ', h('bdi', why)];
}

/** @param {View.HistoryEvent} event */
function gistOf({ kind, repair, reason, answers }) {
  if (repair) return [h('bdi', t('audit.by', { user: repair.user })), ' ', kind === 'repair' && resultOf(repair)];
  const text = answers?.[0]?.text ?? reason;
  return text ? parts.briefError(text) : parts.none();
}

/** @type {(events: readonly View.HistoryEvent[] | undefined, emptyText: string) => Element} */
export const eventTable = (events, emptyText) =>
  parts.table(events, emptyText, {
    'transaction name': parts.transactionName,
    'time unbroken': ({ atMs }) => dateTime(atMs),
    event: (event) => badge(titleOf(event), toneOfEvent(event)),
    'statusAfter name': ({ status }) => status,
    'detail wide': gistOf,
  });

/**
 * The history is not counted, so there is no last page to name.
 * @type {(history: View.HistoryView | undefined, pageNum: number, addressOf: (pageNum: number) => string) => import('./dom.js').Child}
 */
export const eventPager = (history, pageNum, addressOf) =>
  history &&
  (history.hasMore || pageNum > 1) &&
  h(
    'nav.pager',
    { 'aria-label': t('pager.label') },
    h('span'),
    pageButton(t('pager.newer'), pageNum > 1 && addressOf(pageNum - 1)),
    pageButton(t('pager.older'), history.hasMore && addressOf(pageNum + 1)),
  );
