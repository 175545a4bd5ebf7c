import { h } from './dom.js';
import { eventPager, resultOf, titleOf, toneOfEvent } from './events.js';
import * as parts from './parts.js';
import { dateTime, nameOf, number, t } from './words.js';

/**
 * @import * as View from '../api/views.js'
 * @import { RecordedAnswer, RecordedBranch, RecordedRow } from '../../../store/history/events.js'
 * @import { Child } from './dom.js'
 */

const { code, folded, secondary, spaced } = parts;
const ROWS_SHOWN = 8;

/** @param {RecordedBranch} branch */
const branchLine = ({ branchId, type, resourceId, clientId, applicationData }) =>
  h(
    'div',
    spaced(
      [parts.badge(type, 'open'), ' ', code(resourceId)],
      secondary(code(branchId)),
      secondary(parts.rmName(clientId)),
    ),
    applicationData && h('pre', applicationData),
  );

/**
 * The rest is one text, since a snapshot can hold thousands.
 * @param {readonly RecordedRow[]} rows
 */
function rowLines(rows) {
  const rest = rows.slice(ROWS_SHOWN).map(({ resourceId, table, pk }) => `${table}:${pk}  ${resourceId}`);
  return [
    rows.slice(0, ROWS_SHOWN).map((row) => spaced(parts.rowLink(row), secondary(code(row.resourceId)))),
    rest.length > 0 && folded(t('more', { n: number(rest.length) }), h('pre', rest.join('\n'))),
  ];
}

/** @type {(answer: RecordedAnswer, branches: readonly RecordedBranch[]) => Element} */
function answerLine({ branchId, rm, text }, branches) {
  const resourceId = branches.find((branch) => branch.branchId === branchId)?.resourceId;
  return h('div', h('bdi.error', text), secondary(spaced(code(resourceId ?? branchId), rm && code(rm))));
}

/**
 * Branches and rows change little from one event to the next, so they are folded unless `isNews`.
 * @type {(event: View.HistoryEvent, isNews: boolean) => Child}
 */
function detailsOf({ kind, repair, reason, answers = [], branches = [], rows = [], omitted }, isNews) {
  const held = h(
    'dl',
    branches.length > 0 && parts.fact('branches', branches.map(branchLine)),
    rows.length > 0 && parts.fact('rows', rowLines(rows)),
  );
  return [
    kind === 'snapshot' && h('p', t('timeline.snapshot', { action: nameOf('action', repair?.action ?? '') })),
    reason && h('bdi.error', reason),
    answers.map((answer) => answerLine(answer, branches)),
    held.hasChildNodes() && (isNews || kind === 'snapshot' ? held : folded(t('timeline.held'), held)),
    omitted ? secondary(t('timeline.omitted', { n: number(omitted) })) : undefined,
  ];
}

/** @type {(tone: string, atMs: number, head: Child, ...details: Child[]) => Element} */
const entry = (tone, atMs, head, ...details) =>
  h(`li.${tone}`, h('time', dateTime(atMs)), h('div.entry', h('header', head), details));

/** @type {(event: View.HistoryEvent, isNews: boolean) => Element} */
function eventEntry(event, isNews) {
  const { kind, atMs, node, status, attempts } = event;
  const repair = kind === 'repair' ? event.repair : undefined;
  const facts = [
    repair && `${t('audit.by', { user: repair.user })} (${repair.peer})`,
    repair?.branchId && t('timeline.branch', { id: repair.branchId }),
    kind !== 'snapshot' && (repair?.was && repair.was !== status ? `${repair.was} → ${status}` : status),
    attempts && t('timeline.attempt', { n: number(attempts) }),
    t('timeline.node', { node }),
  ];
  const head = [
    h('h3', titleOf(event)),
    repair && h('div', resultOf(repair)),
    facts.map((fact) => fact && h('bdi.secondary', fact)),
  ];
  return entry(toneOfEvent(event), atMs, head, detailsOf(event, isNews));
}

/** @type {(history: View.HistoryView | undefined, pageNum: number) => Child} */
function entries(history, pageNum) {
  if (history === undefined) return parts.loading();
  if (!history.isKept) return h('p.empty', t('history.notKept'));
  if (history.events.length === 0) return h('p.empty', t(pageNum > 1 ? 'empty.filtered' : 'empty.timeline'));
  const events = history.events.toReversed();
  const first = events.find(({ beginTimeMs }) => beginTimeMs !== undefined);
  const firstListing = events.find(({ branches }) => branches?.length);
  const began = [
    h('h3', t('column.began')),
    h('span.secondary', h('bdi', first?.name), ' · ', h('bdi', first?.applicationId)),
  ];
  return h(
    'ol.timeline',
    !history.hasMore && first?.beginTimeMs !== undefined && entry('open', first.beginTimeMs, began),
    events.map((event) => eventEntry(event, event === firstListing || event.kind === 'repair')),
  );
}

/** @type {(xid: string, history: View.HistoryView | undefined, pageNum: number) => Element} */
export const timelineCard = (xid, history, pageNum) =>
  parts.card(
    t('timeline.title'),
    undefined,
    entries(history, pageNum),
    eventPager(history, pageNum, (eventsPage) => parts.address('transaction', { xid, eventsPage })),
  );
