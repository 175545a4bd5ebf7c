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
import type { RowLocks } from './row-locks.js';
import type { Entry, FileState } from './state.js';

const ENTRIES_PER_TURN = 2000;

/** Answers operators' questions by walking the live transactions, letting requests through as it goes. */
export class FileInspection {
  constructor(
    private readonly state: FileState,
    private readonly locks: RowLocks,
    private readonly clock: Clock,
  ) {}

  async listTransactions(filter: TransactionFilter, { offset, limit }: PageRequest): Promise<Page<Transaction>> {
    const matches: Entry[] = [];
    await this.walk(filter.xid, (entry) => {
      if (matchesTransaction(filter, entry)) matches.push(entry);
    });
    // Nearly sorted already: only a replayed checkpoint or a clock step disturbs the order.
    matches.sort((a, b) => a.beginTimeMs - b.beginTimeMs);
    return { items: matches.slice(offset, offset + limit).map((entry) => entry.snapshot()), total: matches.length };
  }

  async listLocks(filter: LockFilter, { offset, limit }: PageRequest): Promise<Page<RowLock>> {
    // Here a lock cannot outlive its transaction.
    if (filter.orphaned) return { items: [], total: 0 };
    const items: RowLock[] = [];
    let total = 0;
    await this.walk(filter.xid, (entry) => {
      for (const lock of this.locks.locksOf(entry)) {
        if (matchesLock(filter, lock) && total++ >= offset && items.length < limit) items.push(lock);
      }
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

  private async walk(xid: string | undefined, visit: (entry: Entry) => void): Promise<void> {
    const { transactions } = this.state;
    const entries = xid === undefined ? transactions.values() : [transactions.get(xid) ?? []].flat();
    for (const [index, entry] of entries.entries()) {
      visit(entry);
      if (index % ENTRIES_PER_TURN === ENTRIES_PER_TURN - 1) await new Promise<void>((go) => this.clock.defer(go));
    }
  }
}
