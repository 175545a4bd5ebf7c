// Stores match only whole values, and few of them by an index. So a search looks through the first of what is live
// itself, and asks the store for exact matches only if there is more than that.

import type { LockFilter, RowLock, Store, Transaction } from '../../../store/contract.js';
import type { HistoryEvent } from '../../../store/history/events.js';
import type { History, HistoryFilter } from '../../../store/history/history.js';
import { transactionIdOf } from '../../../store/ids.js';
import { readPages } from '../api/held-rows.js';
import type { Stuck } from '../api/stuck.js';
import { matchesRow, type Terms, tableKey } from './terms.js';

const LOOKED_THROUGH = { offset: 0, limit: 1000 };
/** A branch without rows can be found in no other way. */
const LOOKED_THROUGH_FOR_ID = 10_000;
/** Each of these can be a scan of all locks. */
const LOCK_QUERIES_MAX = 12;
const HISTORY_PAGE = { offset: 0, limit: 50 };
/** Ids have at least this many digits, unless a test made them up. A shorter number is a primary key. */
const ID_MIN = 10n ** 9n;

const distinct = <Item>(items: readonly Item[], keyOf: (item: Item) => string): Item[] => {
  const seen = new Set<string>();
  return items.filter((item) => !seen.has(keyOf(item)) && seen.add(keyOf(item)));
};

export async function findLocks(store: Store, { rows }: Terms): Promise<RowLock[]> {
  const first = await store.listLocks({}, LOOKED_THROUGH);
  const candidates = [...first.items];
  if (first.total > first.items.length) {
    const filters = rows.flatMap(({ table = '', pk }): LockFilter[] =>
      pk === undefined
        ? [table, tableKey(table), tableKey(table).toUpperCase()].map((one) => ({ table: one }))
        : [{ pk }],
    );
    // The likeliest keys are the shortest: the others still hold separators.
    const likeliest = distinct(filters, JSON.stringify).sort((a, b) => (a.pk?.length ?? 0) - (b.pk?.length ?? 0));
    for (const filter of likeliest.slice(0, LOCK_QUERIES_MAX)) {
      candidates.push(...(await store.listLocks(filter, LOOKED_THROUGH)).items);
    }
  }
  return distinct(candidates, ({ row }) => row.key).filter(({ row }) =>
    rows.some((pattern) => matchesRow(pattern, row)),
  );
}

/** `xids` are read as well, and count if they match. */
export async function findLive(
  store: Store,
  stuck: Stuck,
  terms: Terms,
  xids: readonly string[],
): Promise<Transaction[]> {
  const { xid, id, name } = terms;
  const readAll = async (all: readonly string[]): Promise<Transaction[]> =>
    (await Promise.all(all.map((one) => store.read(one)))).flatMap(({ transaction }) => transaction ?? []);
  const candidates = await readAll(xids);
  if (xid !== undefined) return candidates;
  const isId = id !== undefined && id >= ID_MIN;
  const first = await readPages(
    (page) => store.listTransactions({}, page),
    isId ? LOOKED_THROUGH_FOR_ID : LOOKED_THROUGH.limit,
  );
  candidates.push(...first.items);
  if (first.total > first.items.length) {
    candidates.push(...(await stuck.list({}, LOOKED_THROUGH)).items);
    for (const filter of [{ applicationId: name }, { name }]) {
      candidates.push(...(await store.listTransactions(filter, LOOKED_THROUGH)).items);
    }
    for (const filter of isId ? [{ transactionId: id }, { branchId: id }] : []) {
      const { items } = await store.listLocks(filter, { offset: 0, limit: 1 });
      candidates.push(...(await readAll(items.map((lock) => lock.xid))));
    }
  }
  const sought = name.toLowerCase();
  const matches = (transaction: Transaction): boolean =>
    transaction.applicationId.toLowerCase() === sought ||
    (id === undefined ? transaction.name.toLowerCase().includes(sought) : transaction.name === name) ||
    (id !== undefined && transactionIdOf(transaction.xid) === id) ||
    transaction.branches.some(({ branchId, clientId }) => branchId === id || clientId.startsWith(`${name}:`));
  return distinct(candidates, (transaction) => transaction.xid).filter(matches);
}

/** The newest matching event of each transaction. */
export async function findInHistory(history: History, { xid, id, name, rows }: Terms): Promise<HistoryEvent[]> {
  const row = rows.filter(({ table, pk }) => table && pk).sort((a, b) => `${a.pk}`.length - `${b.pk}`.length)[0];
  let filters: HistoryFilter[] = [
    { applicationId: name },
    { name },
    ...(row ? [{ table: row.table, pk: row.pk }] : []),
  ];
  if (xid !== undefined) filters = [{ xid }];
  else if (id !== undefined)
    filters = id >= ID_MIN ? [{ transactionId: id }, { branchId: id }] : [{ transactionId: id }, { pk: `${id}` }];
  const events: HistoryEvent[] = [];
  for (const filter of filters) events.push(...(await history.find(filter, HISTORY_PAGE)).events);
  return distinct(
    events.sort((a, b) => b.atMs - a.atMs),
    (event) => event.xid,
  );
}
