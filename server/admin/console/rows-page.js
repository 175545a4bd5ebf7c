import { watch } from './api.js';
import { h } from './dom.js';
import { filterForm } from './filters.js';
import * as parts from './parts.js';
import { clockTime, duration, number, t } from './words.js';

/** @import * as View from '../api/views.js' */

const { address, badge, card, code, heading, none, pager, secondary, table, tabs } = parts;

/** @param {number} [limit] */
export const hotRowsCard = (limit) =>
  card(
    t('rows.hottest'),
    h('span.secondary', t('rows.hottestScope')),
    table(watch('cluster')?.data.hotRows.slice(0, limit), t('empty.hotRows'), {
      row: parts.rowLink,
      resource: ({ resourceId }) => code(resourceId),
      'conflicts figure': ({ conflicts }) => number(conflicts),
      'lastConflict figure': ({ lastAtMs }) => clockTime(lastAtMs),
    }),
  );

/** @type {(locks: readonly View.Lock[] | undefined, emptyText: string) => Element} */
export const lockTable = (locks, emptyText) =>
  table(locks, emptyText, {
    row: (lock) => [code(`${lock.table}:${lock.pk}`), secondary(code(lock.resourceId))],
    'heldBy name': ({ xid, holder }) => (holder ? parts.transactionName(holder) : parts.xidLink(xid)),
    status: ({ holder }) => (holder ? parts.statusBadges(holder) : badge(t('state.orphaned'), 'failed')),
    'age figure': ({ holder }) => (holder ? duration(holder.ageMs) : none()),
    'lastError wide': ({ holder }) => (holder ? parts.errorCell(holder) : none()),
  });

/**
 * Links name a row exactly, by `table` and `pk`. What is typed goes in `q`, and is read as a search is.
 * @type {import('./parts.js').Page}
 */
export function rowsPage({ table: tableName, pk, q, orphaned, pageNum }) {
  const filter = { table: tableName, pk, q, orphaned };
  const reply = watch('locks', { ...filter, pageNum, pageSize: 10 });
  const sought = tableName || pk ? `${tableName ?? ''}:${pk ?? ''}` : q;
  const choices = [
    { label: t('state.all'), href: address('rows'), isCurrent: !orphaned },
    { label: t('rows.orphaned'), href: address('rows', { orphaned: 'true' }), isCurrent: Boolean(orphaned) },
  ];
  return [
    heading(t('page.rows'), tabs(choices)),
    card(
      t(orphaned ? 'rows.orphaned' : 'rows.whoHolds'),
      orphaned && h('span.secondary', t('rows.orphanedHint')),
      !orphaned && filterForm('rows', { q: sought }),
      lockTable(reply?.data, t(orphaned ? 'empty.orphans' : sought ? 'empty.row' : 'empty.locks')),
      pager(reply, 'rows', filter),
    ),
    !orphaned && hotRowsCard(),
  ];
}
