import { watch } from './api.js';
import { h } from './dom.js';
import { eventTable } from './events.js';
import * as parts from './parts.js';
import { lockTable } from './rows-page.js';
import { number, t } from './words.js';

const { address, card, code, heading, link } = parts;

/** It travels in a URL, where a Chinese character takes nine bytes of the 16 KiB that a request's head may have. */
export const PASTED_CHARS_MAX = 1500;

/** @type {(shown: number, total: number) => string} */
const countOf = (shown, total) =>
  shown < total ? t('transaction.shown', { n: shown, total: number(total) }) : `${total}`;

/**
 * A client's error line names the transaction that lost, so the holder of its rows comes first.
 * @type {import('./parts.js').Page}
 */
export function searchPage({ q = '' }) {
  const found = q.trim() === '' ? undefined : watch('search', { q })?.data;
  const title = heading(t('page.search'), h('span.sought', code(q)));
  if (found === undefined) return [title, h('div.card', q.trim() ? parts.loading() : h('p.empty', t('search.hint')))];
  const { xid, rows, rowCount, transactions, transactionCount, history } = found;
  const xids = [...rows, ...transactions, ...history].map((one) => one.xid);
  // An xid or its id alone asks for that transaction.
  if (xid?.endsWith(q) && xids.every((one) => one === xid)) location.replace(address('transaction', { xid }));
  const rowsBeside =
    rows.length < rowCount ? link('rows', { q }, t('overview.showAll', { total: number(rowCount) })) : rowCount;
  return [
    title,
    rows.length > 0 && card(t('search.rows'), h('span.secondary', rowsBeside), lockTable(rows, '')),
    transactions.length > 0 &&
      card(
        t(xid === null ? 'search.transactions' : 'search.named'),
        h('span.secondary', countOf(transactions.length, transactionCount)),
        parts.transactionTable(transactions, ''),
      ),
    history.length > 0 && card(t('search.history'), undefined, eventTable(history, '')),
    xid !== null && !xids.includes(xid) && card(t('search.named'), undefined, h('p.empty', parts.xidLink(xid))),
    xid === null &&
      xids.length === 0 &&
      h('div.card', h('p.empty', h('strong', t('empty.search')), ' ', t('search.hint'))),
  ];
}
