// Pieces that several pages show.

import { queryOf } from './api.js';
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

export const none = () => h('span.secondary', '–');

/** @param {string} xid */
export const xidLink = (xid) => link('transaction', { xid }, code(xid));

/** @param {View.RowName} row */
export const rowLink = ({ table, pk }) => link('rows', { table, pk }, code(`${table}:${pk}`));

/** @type {(text: string, tone: string) => Element} */
export const badge = (text, tone) => h(`span.badge.${tone}`, text);

/** @param {string} status */
export const outcomeBadge = (status) =>
  badge(status, status === 'Committed' ? 'good' : status.endsWith('Failed') ? 'failed' : 'open');

/** @type {(text: Child, ...beside: Child[]) => Element} */
export const heading = (text, ...beside) => h('div.heading', h('h1', { tabindex: -1 }, text), beside);

export const loading = () => h('p.empty', t('loading'));

/** @type {(title: string, beside: Child, ...children: Child[]) => Element} */
export const card = (title, beside, ...children) =>
  h('section.card', { 'aria-label': title }, h('header', h('h2', title), beside), children);

/**
 * `columns` maps a heading's key, with any classes after a space, to the function that fills its cells.
 * @template Item
 * @param {readonly Item[] | undefined} items
 * @param {string} emptyText
 * @param {{ [Key in Column | `${Column} ${'name' | 'figure' | 'wide'}`]?: (item: Item) => Child }} columns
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
      parsed.map(({ style, cell }) => h(`td.${style}`, cell(item))),
    ),
  );
  return h('div.scrolls', h('table', h('thead', h('tr', titles)), h('tbody', rows)));
}

/** @type {(reply: View.PageEnvelope<unknown> | undefined, page: string, parameters: Query) => Child} */
export function pager(reply, page, parameters) {
  if (reply === undefined || (reply.pages <= 1 && reply.pageNum === 1)) return undefined;
  const { pageNum, pages, total } = reply;
  /** @type {(to: number, label: string) => Element} */
  const step = (to, label) =>
    to >= 1 && to <= Math.max(pages, 1)
      ? h('a.button', { href: address(page, { ...parameters, pageNum: to }) }, label)
      : h('a.button', { 'aria-disabled': 'true' }, label);
  return h(
    'nav.pager',
    { 'aria-label': t('pager.label') },
    h('span.secondary', t('pager.position', { page: number(pageNum), pages: number(pages), total: number(total) })),
    step(Math.max(Math.min(pageNum - 1, pages), pageNum > 1 ? 1 : 0), t('pager.previous')),
    step(pageNum + 1, t('pager.next')),
  );
}

/**
 * `choices` maps a value of the parameter `name` to its label.
 * @type {(page: string, name: string, current: string, choices: Record<string, string>) => Element}
 */
export function tabs(page, name, current, choices) {
  /** @param {[string, string]} choice */
  const tab = ([value, label]) =>
    h('a', { href: address(page, { [name]: value }), 'aria-current': value === current && 'true' }, label);
  return h('nav.tabs', { 'aria-label': t('filter') }, Object.entries(choices).map(tab));
}

/** @param {Pick<View.TransactionView, 'xid' | 'name' | 'applicationId'>} transaction */
export const transactionName = ({ xid, name, applicationId }) => [
  xidLink(xid),
  secondary(h('bdi', name), ' · ', h('bdi', applicationId)),
];

/** @param {View.BranchView} branch */
export const reachability = ({ reachableAt }) =>
  reachableAt === null ? h('span.absent', t('rm.absent')) : h('span.present', t('rm.connected'));

/**
 * A client id is `<applicationId>:<ip>:<port>`, and the port changes with every connection.
 * @param {View.BranchView} branch
 */
export const rmName = ({ reachableAt, clientId }) => (reachableAt ?? clientId).replace(/:\d+$/, '') || 'RM';

/**
 * Without the branch and resource that it starts with, for where those are shown beside it.
 * @param {View.TransactionView} transaction
 */
export function shortError({ lastError, waitingFor }) {
  return waitingFor ? lastError.replace(`branch ${waitingFor.branchId} on ${waitingFor.resourceId}: `, '') : lastError;
}

/**
 * Where there is little room, the RM's own words say more than the status that it answered.
 * @param {View.TransactionView} view
 */
export function errorCell(view) {
  const error = shortError(view);
  return error ? h('bdi.clamped', { title: error }, error.replace(/the RM answered \w+: /, '')) : none();
}

/** @type {(items: readonly View.TransactionView[] | undefined, emptyText: string) => Element} */
export const transactionTable = (items, emptyText) =>
  table(items, emptyText, {
    'transaction name': transactionName,
    status: ({ status, state }) => badge(status, state),
    'age figure': ({ ageMs }) => duration(ageMs),
    'attempts figure': ({ attempts }) => (attempts === null ? none() : number(attempts)),
    waitingFor: ({ waitingFor: branch }) =>
      branch ? [h('bdi', rmName(branch)), ' ', reachability(branch), secondary(code(branch.resourceId))] : none(),
    'lastError wide': errorCell,
  });
