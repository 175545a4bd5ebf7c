import type { LockFilter, Page, PageRequest, RowLock, Store, Transaction } from '../../../store/contract.js';

export interface HeldRow extends RowLock {
  /** Absent if it has just finished, or if a Java TC left the lock behind. */
  readonly holder: Transaction | undefined;
}

/** A page of locks, each with the transaction that holds it. */
export async function listHeldRows(store: Store, filter: LockFilter, page: PageRequest): Promise<Page<HeldRow>> {
  const { items, total } = await store.listLocks(filter, page);
  const xids = [...new Set(items.map(({ xid }) => xid))];
  const holders = new Map(await Promise.all(xids.map(async (xid) => [xid, await store.read(xid)] as const)));
  return { items: items.map((lock) => ({ ...lock, holder: holders.get(lock.xid)?.transaction })), total };
}
