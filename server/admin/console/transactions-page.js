import { conditions, watch } from './api.js';
import { causesCard, groupLine } from './causes.js';
import { h } from './dom.js';
import { filterForm, isFiltered } from './filters.js';
import { address, card, heading, pager, tabs, transactionTable } from './parts.js';
import { t } from './words.js';

const STATES = /** @type {const} */ (['attention', 'failed', 'stopped', 'retrying', 'finishing', 'open', 'all']);

/** @type {(id: string, pageNum: string | undefined) => import('./dom.js').Child} */
function oneCause(id, pageNum) {
  const group = watch('causes')?.data.groups.find((one) => one.id === id);
  const reply = watch('transactions', { group: id, pageNum });
  return [
    group && h('div.card', h('ul.causes', groupLine(group, false))),
    h('div.card', transactionTable(reply?.data, t('empty.group')), pager(reply, 'transactions', { group: id })),
  ];
}

/** @type {import('./parts.js').Page} */
export function transactionsPage({ state = 'attention', group, applicationId, from, to, pageNum }) {
  const filter = { applicationId, from, to };
  const choices = STATES.map((name) => ({
    label: t(`state.${name}`),
    href: address('transactions', { state: name, ...filter }),
    isCurrent: name === state,
  }));
  const title = heading(t('page.transactions'), tabs(choices));
  if (group) return [title, oneCause(group, pageNum)];
  const reply = watch('transactions', { state, ...filter, pageNum });
  const emptyText = isFiltered(filter)
    ? 'empty.filtered'
    : state === 'attention'
      ? 'empty.attention'
      : 'empty.transactions';
  const hasCauses =
    state === 'attention' && !isFiltered(filter) && Boolean(reply?.total || conditions()?.orphanedLocks);
  return [
    title,
    // Always there, so that the card below keeps its place, and what is typed into it.
    h('div.optional', hasCauses && causesCard(t('causes.title'), Number.POSITIVE_INFINITY)),
    card(
      t('transactions.each'),
      undefined,
      filterForm('transactions', filter, { state }),
      transactionTable(reply?.data, t(emptyText)),
      pager(reply, 'transactions', { state, ...filter }),
    ),
  ];
}
