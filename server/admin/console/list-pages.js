import { refreshAll, watch } from './api.js';
import { h, submitting } from './dom.js';
import * as parts from './parts.js';
import { clockTime, dateTime, duration, number, t } from './words.js';

/** @import * as View from '../api/views.js' */
/** @import { Page } from './parts.js' */

const { badge, card, code, heading, none, pager, secondary, table, tabs } = parts;
const RESOURCES_SHOWN = 5;

/** @type {Page} */
export function transactionsPage({ state = 'attention', pageNum }) {
  const reply = watch('transactions', { state, pageNum });
  const states = /** @type {const} */ (['attention', 'failed', 'stopped', 'retrying', 'finishing', 'open', 'all']);
  const labels = Object.fromEntries(states.map((name) => [name, t(`state.${name}`)]));
  return [
    heading(t('page.transactions'), tabs('transactions', 'state', state, labels)),
    h(
      'div.card',
      parts.transactionTable(reply?.data, t(state === 'attention' ? 'empty.attention' : 'empty.transactions')),
      pager(reply, 'transactions', { state }),
    ),
  ];
}

/** @param {number} [limit] */
export const hotRowsCard = (limit) =>
  card(
    t('rows.hottest'),
    h('span.secondary', t('rows.hottestScope')),
    table(watch('activity')?.data.hotRows.slice(0, limit), t('empty.hotRows'), {
      row: parts.rowLink,
      resource: ({ resourceId }) => code(resourceId),
      'conflicts figure': ({ conflicts }) => number(conflicts),
      'lastConflict figure': ({ lastAtMs }) => clockTime(lastAtMs),
    }),
  );

/** @param {{ table?: string, pk?: string }} filter */
function rowForm(filter) {
  /** @param {'table' | 'pk'} name */
  const field = (name) =>
    h('label', t(`rows.${name}`), h('input', { name, value: filter[name], autocomplete: 'off', spellcheck: 'false' }));
  const onsubmit = submitting(({ table, pk }) => {
    location.assign(parts.address('rows', { table: table?.trim(), pk }));
    refreshAll();
  });
  return h('form.filter', { onsubmit }, field('table'), field('pk'), h('button.primary', t('rows.find')));
}

/** @type {Page} */
export function rowsPage({ table: tableName, pk, pageNum }) {
  const filter = { table: tableName, pk };
  const reply = watch('locks', { ...filter, pageNum, pageSize: 10 });
  return [
    heading(t('page.rows')),
    card(
      t('rows.whoHolds'),
      undefined,
      rowForm(filter),
      table(reply?.data, t(tableName || pk ? 'empty.row' : 'empty.locks'), {
        row: (lock) => [code(`${lock.table}:${lock.pk}`), secondary(code(lock.resourceId))],
        'heldBy name': ({ xid, holder }) => (holder ? parts.transactionName(holder) : parts.xidLink(xid)),
        status: ({ holder }) => (holder ? badge(holder.status, holder.state) : none()),
        'age figure': ({ holder }) => (holder ? duration(holder.ageMs) : none()),
        'lastError wide': ({ holder }) => (holder ? parts.errorCell(holder) : none()),
      }),
      pager(reply, 'rows', filter),
    ),
    hotRowsCard(),
  ];
}

/** @param {View.ConnectedClient} client */
function resourceList({ resources }) {
  const lines = resources.map((resourceId) => h('div', code(resourceId)));
  const rest = lines.splice(RESOURCES_SHOWN);
  if (rest.length > 0) lines.push(h('details', h('summary', t('clients.more', { n: rest.length })), rest));
  return lines.length > 0 ? lines : none();
}

/** @type {Page} */
export function clientsPage({ pageNum }) {
  const reply = watch('clients', { pageNum, pageSize: 50 });
  return [
    heading(t('page.clients'), h('span.secondary', t('clients.scope'))),
    h(
      'div.card',
      table(reply?.data, t('empty.clients'), {
        application: ({ applicationId, group }) => [h('bdi', applicationId), secondary(h('bdi', group))],
        'address name': ({ address }) => code(address),
        role: ({ roles }) => roles.join(', '),
        version: ({ version }) => h('bdi', version),
        'resources wide': resourceList,
        'callsPending figure': ({ callsPending }) => number(callsPending),
        'connected figure': ({ connectedAtMs }) => dateTime(connectedAtMs),
      }),
      pager(reply, 'clients', {}),
    ),
  ];
}

/** @type {Page} */
export function outcomesPage({ only = '' }) {
  const outcomes = watch('activity')?.data.outcomes.filter(({ status }) => !only || status !== 'Committed');
  const onsubmit = submitting(({ xid }) => location.assign(parts.address('transaction', { xid: xid?.trim() })));
  const input = h('input.long', { name: 'xid', required: true, autocomplete: 'off', spellcheck: 'false' });
  return [
    heading(t('page.outcomes'), tabs('outcomes', 'only', only, { '': t('state.all'), others: t('plot.notCommitted') })),
    card(
      t('outcomes.recent'),
      h('span.secondary', t('outcomes.scope')),
      h('form.filter', { onsubmit }, h('label', 'xid', input), h('button.primary', t('outcomes.lookUp'))),
      table(outcomes, t('empty.outcomes'), {
        'transaction name': parts.transactionName,
        outcome: ({ status }) => parts.outcomeBadge(status),
        'took figure': ({ beginTimeMs, endTimeMs }) => duration(endTimeMs - beginTimeMs),
        'ended figure': ({ endTimeMs }) => clockTime(endTimeMs),
      }),
    ),
  ];
}
