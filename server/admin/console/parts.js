// Pieces that several pages show.

import { feedError, queryOf } from './api.js';
import { withAttempts } from './attempts.js';
import { h } from './dom.js';
import { duration, number, t } from './words.js';

/**
 * @import * as View from '../api/views.js'
 * @import { Query } from './api.js'
 * @import { Child } from './dom.js'
 * @import { Word } from './words.js'
 */

/**
 * @template Key
 * @typedef {Key extends `column.${infer Name}` ? Name : never} ColumnOf
 */

/**
 * @typedef {ColumnOf<Word>} Column
 * @typedef {(parameters: Record<string, string | undefined>) => Child} Page
 */

/** @type {(page: string, parameters?: Query) => string} */
export const address = (page, parameters = {}) => `#/${page}?${queryOf(parameters)}`.replace(/\?$/, '');

/** @type {(page: string, parameters: Query, ...children: Child[]) => Element} */
export const link = (page, parameters, ...children) => h('a', { href: address(page, parameters) }, children);

/** @param {string} text */
export const code = (text) => h('bdi.code', text);

/** @param {Child[]} children */
export const secondary = (...children) => h('div.secondary', children);

/**
 * Several short facts on a line, which wraps between them.
 * @param {Child[]} children
 */
export const spaced = (...children) =>
  h(
    'div.spaced',
    children.map((child) => child && h('div', child)),
  );

export const none = () => h('span.secondary.none', '–');

/** @param {string} xid */
export const xidLink = (xid) => link('transaction', { xid }, code(xid));

/** @param {View.RowName} row */
export const rowLink = ({ table, pk }) => link('rows', { table, pk }, code(`${table}:${pk}`));

/** @type {(text: string, tone: string) => Element} */
export const badge = (text, tone) => h(`span.badge.${tone}`, text);

/** @param {string} status */
export const isFailure = (status) => /Failed|RetryTimeout/.test(status);

/** @param {string} status */
export const outcomeBadge = (status) =>
  badge(status, status === 'Committed' ? 'good' : isFailure(status) ? 'failed' : 'open');

/** @type {(key: Column, ...value: Child[]) => Element} */
export const fact = (key, ...value) => h('div', h('dt', t(`column.${key}`)), h('dd', value));

/** @type {(summary: string, ...children: Child[]) => Element} */
export const folded = (summary, ...children) => h('details', h('summary', summary), children);

/** @type {(text: Child, ...beside: Child[]) => Element} */
export const heading = (text, ...beside) => h('div.heading', h('h1', { tabindex: -1 }, text), beside);

export const loading = () => h('p.empty', t(feedError() ? 'error.unavailable' : 'loading'));

/** @type {(title: string, beside: Child, ...children: Child[]) => Element} */
export const card = (title, beside, ...children) =>
  h('section.card', { 'aria-label': title }, h('header', h('h2', title), beside), children);

/**
 * `columns` maps a heading's key, with any classes after a space, to the function that fills its cells.
 * @template Item
 * @param {readonly Item[] | undefined} items
 * @param {string} emptyText
 * @param {{ [Key in Column | `${Column} ${'name' | 'figure' | 'wide' | 'unbroken'}`]?: (item: Item) => Child }} columns
 */
export function table(items, emptyText, columns) {
  if (items === undefined) return loading();
  if (items.length === 0) return h('p.empty', emptyText);
  const parsed = Object.entries(columns).map(([name, cell]) => {
    const [key, style = 'plain'] = /** @type {[Column, string?]} */ (name.split(' '));
    return { title: t(`column.${key}`), style, cell };
  });
  const titles = parsed.map(({ title, style }) => h(`th.${style}`, { scope: 'col' }, title));
  const rows = items.map((item) =>
    h(
      'tr',
      parsed.map(({ title, style, cell }) => h(`td.${style}`, { 'data-title': title }, h('div', cell(item)))),
    ),
  );
  return h('div.scrolls', h('table', h('thead', h('tr', titles)), h('tbody', rows)));
}

/** @type {(label: string, href: string | false) => Element} */
export const pageButton = (label, href) => h('a.button', href ? { href } : { 'aria-disabled': 'true' }, label);

/** @type {(reply: View.PageEnvelope<unknown> | undefined, page: string, parameters: Query) => Child} */
export function pager(reply, page, parameters) {
  if (reply === undefined || (reply.pages <= 1 && reply.pageNum === 1)) return undefined;
  const { pageNum, pages, total } = reply;
  /** @type {(to: number, label: string) => Element} */
  const step = (to, label) =>
    pageButton(label, to >= 1 && to <= Math.max(pages, 1) && address(page, { ...parameters, pageNum: to }));
  return h(
    'nav.pager',
    { 'aria-label': t('pager.label') },
    h('span.secondary', t('pager.position', { page: number(pageNum), pages: number(pages), total: number(total) })),
    step(Math.max(Math.min(pageNum - 1, pages), pageNum > 1 ? 1 : 0), t('pager.previous')),
    step(pageNum + 1, t('pager.next')),
  );
}

/** @param {readonly { label: string, href: string, isCurrent: boolean }[]} choices */
export const tabs = (choices) =>
  h(
    'nav.tabs',
    { 'aria-label': t('filter') },
    choices.map(({ label, href, isCurrent }) => h('a', { href, 'aria-current': isCurrent && 'true' }, label)),
  );

/** @param {{ xid: string, name?: string, applicationId?: string }} transaction */
export const transactionName = ({ xid, name, applicationId }) => [
  xidLink(xid),
  secondary(h('bdi', name), name && applicationId && ' · ', h('bdi', applicationId)),
];

/**
 * The RM that would be called, on whichever node. Behind a load balancer it makes no difference which one answered.
 * @param {View.BranchView} branch
 */
export const connectedRm = ({ reachableAt, reachableVia }) => reachableAt ?? reachableVia?.clientId;

/**
 * A client id is `<applicationId>:<ip>:<port>`, and the port changes with every connection.
 * @param {string} clientId
 */
export const rmName = (clientId) => h('bdi', clientId.replace(/:\d+$/, '') || 'RM');

/** @param {View.BranchView} branch */
export function rmOf(branch) {
  const connected = connectedRm(branch);
  const presence = connected ? h('span.present', t('rm.connected')) : h('span.absent', t('rm.absent'));
  return [rmName(connected ?? branch.clientId), ' ', presence];
}

/** @param {View.BranchView} branch */
export const awaited = (branch) => [rmOf(branch), secondary(code(branch.resourceId))];

/** @param {View.TransactionView} transaction */
export const toneOf = ({ state, cause }) => (cause === 'blocking' ? 'retrying' : state);

/** @param {View.TransactionView} transaction */
export const statusBadges = (transaction) =>
  h(
    'span.badges',
    badge(transaction.status, transaction.state),
    transaction.cause === 'blocking' && badge(t('state.blocking'), toneOf(transaction)),
  );

/**
 * Without the branch and resource that it starts with, for where those are shown beside it.
 * @param {View.TransactionView} transaction
 */
export function shortError({ lastError, waitingFor }) {
  return waitingFor ? lastError.replace(`branch ${waitingFor.branchId} on ${waitingFor.resourceId}: `, '') : lastError;
}

/**
 * Where there is little room, the RM's own words say more than the status that it answered.
 * @param {string} error
 */
export const briefError = (error) => h('bdi.clamped', { title: error }, error.replace(/the RM answered \w+: /, ''));

/** @param {View.TransactionView} view */
export function errorCell(view) {
  const error = shortError(withAttempts(view));
  return error ? briefError(error) : none();
}

/** @param {View.TransactionView} view */
export function attemptsCell(view) {
  const { attempts } = withAttempts(view);
  return attempts === null ? none() : number(attempts);
}

/** @type {(items: readonly View.TransactionView[] | undefined, emptyText: string) => Element} */
export const transactionTable = (items, emptyText) =>
  table(items, emptyText, {
    'transaction name': transactionName,
    status: statusBadges,
    'age figure': ({ ageMs }) => duration(ageMs),
    'attempts figure': attemptsCell,
    waitingFor: ({ waitingFor }) => (waitingFor ? awaited(waitingFor) : none()),
    'lastError wide': errorCell,
  });
