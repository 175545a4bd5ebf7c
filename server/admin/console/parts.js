// Pieces that several pages show.

import { queryOf } from './api.js';
import { h } from './dom.js';
import { duration, number, t } from './words.js';

export const address = (page, parameters = {}) => `#/${page}?${queryOf(parameters)}`.replace(/\?$/, '');

export const link = (page, parameters, ...children) => h('a', { href: address(page, parameters) }, children);

export const code = (text) => h('bdi.code', text);

export const secondary = (...children) => h('div.secondary', children);

export const none = () => h('span.secondary', '–');

export const xidLink = (xid) => link('transaction', { xid }, code(xid));

export const rowLink = ({ table, pk }) => link('rows', { table, pk }, code(`${table}:${pk}`));

export const badge = (text, tone) => h(`span.badge.${tone}`, text);

export const outcomeBadge = (status) =>
  badge(status, status === 'Committed' ? 'good' : status.endsWith('Failed') ? 'failed' : 'open');

export const heading = (text, ...beside) => h('div.heading', h('h1', { tabindex: -1 }, text), beside);

export const loading = () => h('p.empty', t('loading'));

export const card = (title, beside, ...children) =>
  h('section.card', { 'aria-label': title }, h('header', h('h2', title), beside), children);

/** `columns` maps a heading's key, with any classes after a space, to the function that fills its cells. */
export function table(items, emptyText, columns) {
  if (items === undefined) return loading();
  if (items.length === 0) return h('p.empty', emptyText);
  const parsed = Object.entries(columns).map(([name, cell]) => [...`${name} plain`.split(' ', 2), cell]);
  const titles = parsed.map(([key, style]) => h(`th.${style}`, { scope: 'col' }, t(`column.${key}`)));
  const rowOf = (item) => parsed.map(([, style, cell]) => h(`td.${style}`, cell(item)));
  const rows = items.map((item) => h('tr', rowOf(item)));
  return h('div.scrolls', h('table', h('thead', h('tr', titles)), h('tbody', rows)));
}

export function pager(reply, page, parameters) {
  if (reply === undefined || (reply.pages <= 1 && reply.pageNum === 1)) return undefined;
  const { pageNum, pages, total } = reply;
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

/** `choices` maps a value of the parameter `name` to its label. */
export function tabs(page, name, current, choices) {
  const tab = ([value, label]) =>
    h('a', { href: address(page, { [name]: value }), 'aria-current': value === current && 'true' }, label);
  return h('nav.tabs', { 'aria-label': t('filter') }, Object.entries(choices).map(tab));
}

export const transactionName = ({ xid, name, applicationId }) => [
  xidLink(xid),
  secondary(h('bdi', name), ' · ', h('bdi', applicationId)),
];

export const reachability = ({ reachableAt }) =>
  reachableAt === null ? h('span.absent', t('rm.absent')) : h('span.present', t('rm.connected'));

/** A client id is `<applicationId>:<ip>:<port>`, and the port changes with every connection. */
export const rmName = ({ reachableAt, clientId }) => (reachableAt ?? clientId).replace(/:\d+$/, '') || 'RM';

/** Without the branch and resource that it starts with, for where those are shown beside it. */
export function shortError({ lastError, waitingFor }) {
  return waitingFor ? lastError.replace(`branch ${waitingFor.branchId} on ${waitingFor.resourceId}: `, '') : lastError;
}

/** Where there is little room, the RM's own words say more than the status that it answered. */
export function errorCell(view) {
  const error = shortError(view);
  return error ? h('bdi.clamped', { title: error }, error.replace(/the RM answered \w+: /, '')) : none();
}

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
