import type { Page, PageRequest, RowLock, Store, Transaction } from '../../../store/contract.js';

const ITEMS_PER_READ = 1000;

export interface HeldRow extends RowLock {
  /** Absent if it has just finished, or if a Java TC left the lock behind. */
  readonly holder: Transaction | undefined;
}

/** A page of locks, each with the transaction that holds it. */
export async function withHolders(store: Store, { items, total }: Page<RowLock>): Promise<Page<HeldRow>> {
  const xids = [...new Set(items.map(({ xid }) => xid))];
  const holders = new Map(await Promise.all(xids.map(async (xid) => [xid, await store.read(xid)] as const)));
  return { items: items.map((lock) => ({ ...lock, holder: holders.get(lock.xid)?.transaction })), total };
}

/** The first `itemsMax` of a list, a page at a time. */
export async function readPages<Item>(
  read: (page: PageRequest) => Promise<Page<Item>>,
  itemsMax: number,
  limit = ITEMS_PER_READ,
): Promise<Page<Item>> {
  const items: Item[] = [];
  for (;;) {
    const page = await read({ offset: items.length, limit });
    items.push(...page.items);
    if (page.items.length === 0 || items.length >= Math.min(page.total, itemsMax)) return { items, total: page.total };
  }
}
