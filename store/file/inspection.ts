import type { GlobalStatus } from '../../codec/enums.js';
import type { Clock } from '../base/runtime.js';
import type {
  LockFilter,
  Page,
  PageRequest,
  RowLock,
  StatusCount,
  Transaction,
  TransactionFilter,
} from '../contract.js';
import { matchesLock, matchesTransaction } from '../filters.js';
import { rowOfLock } from './lock-buckets.js';
import { rowLockOf } from './row-locks.js';
import type { FileState, LiveTransaction } from './state.js';

/** How many transactions and rows are looked at before requests get their turn. */
const ITEMS_PER_TURN = 5000;

/** Answers operators' questions by walking the live transactions, letting requests through as it goes. */
export class FileInspection {
  constructor(
    private readonly state: FileState,
    private readonly clock: Clock,
  ) {}

  async listTransactions(filter: TransactionFilter, { offset, limit }: PageRequest): Promise<Page<Transaction>> {
    const matches: LiveTransaction[] = [];
    await this.walk(filter.xid, (transaction) => {
      if (matchesTransaction(filter, transaction)) matches.push(transaction);
    });
    // Nearly sorted already: only a replayed checkpoint or a clock step disturbs the order.
    matches.sort((a, b) => a.beginTimeMs - b.beginTimeMs);
    return {
      items: matches.slice(offset, offset + limit).map((transaction) => transaction.snapshot()),
      total: matches.length,
    };
  }

  async listLocks(filter: LockFilter, { offset, limit }: PageRequest): Promise<Page<RowLock>> {
    // In the file store a lock cannot outlive its transaction, so none is orphaned.
    if (filter.orphaned) return { items: [], total: 0 };
    const items: RowLock[] = [];
    let total = 0;
    await this.walk(filter.xid, (transaction) => {
      let looked = 0;
      for (const holding of transaction.holdings?.values() ?? []) {
        looked += holding.locks.length;
        for (const held of holding.locks) {
          const lock = rowLockOf(rowOfLock(held), holding);
          if (matchesLock(filter, lock) && total++ >= offset && items.length < limit) items.push(lock);
        }
      }
      return looked;
    });
    return { items, total };
  }

  async census(): Promise<StatusCount[]> {
    const counts = new Map<GlobalStatus, { status: GlobalStatus; count: number; oldestBeginTimeMs: number }>();
    await this.walk(undefined, ({ status, beginTimeMs }) => {
      const tally = counts.get(status) ?? { status, count: 0, oldestBeginTimeMs: beginTimeMs };
      tally.count++;
      tally.oldestBeginTimeMs = Math.min(tally.oldestBeginTimeMs, beginTimeMs);
      counts.set(status, tally);
    });
    return [...counts.values()];
  }

  /** `visit` may return how many rows it looked at. */
  private async walk(xid: string | undefined, visit: (transaction: LiveTransaction) => unknown): Promise<void> {
    const { transactions } = this.state;
    let looked = 0;
    for (const transaction of xid === undefined ? transactions.values() : [transactions.get(xid) ?? []].flat()) {
      looked += 1 + Number(visit(transaction) ?? 0);
      if (looked < ITEMS_PER_TURN) continue;
      looked = 0;
      await new Promise<void>((go) => this.clock.defer(go));
    }
  }
}
