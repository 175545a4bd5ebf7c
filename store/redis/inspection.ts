// Operators' questions. Redis has no index for them, so the node reads page after page and does the matching.

import type {
  Found,
  LockFilter,
  Page,
  PageRequest,
  RowLock,
  StatusCount,
  Transaction,
  TransactionFilter,
} from '../contract.js';
import { matchesLock, matchesTransaction } from '../filters.js';
import { lockOf, type StoredLock, transactionOf } from './replies.js';
import { ALL_STATUSES, ROW_LOCK, type Survey } from './survey.js';

const PAGE = 500;

type ListedLock = StoredLock &
  Readonly<Record<'resourceId' | 'table' | 'pk', string | false>> & { readonly isOrphaned?: true };

const byText = (a: string, b: string): number => (a < b ? -1 : a > b ? 1 : 0);

/** Counts all that it is given, and keeps only what can still be on the page. */
class PageBuilder<Item> {
  private items: Item[] = [];
  private total = 0;

  constructor(
    private readonly request: PageRequest,
    private readonly compare: (a: Item, b: Item) => number,
  ) {}

  add(item: Item): void {
    this.total++;
    if (this.items.push(item) > 2 * (this.request.offset + this.request.limit) + PAGE) this.trim();
  }

  build(): Page<Item> {
    this.trim();
    return { items: this.items.slice(this.request.offset), total: this.total };
  }

  private trim(): void {
    const sorted = this.items.sort(this.compare);
    const distinct = sorted.filter((item, at) => at === 0 || this.compare(sorted[at - 1] as Item, item) !== 0);
    this.total -= sorted.length - distinct.length;
    this.items = distinct.slice(0, this.request.offset + this.request.limit);
  }
}

export class RedisInspection {
  constructor(
    private readonly survey: Survey,
    private readonly read: (xid: string) => Promise<Found>,
  ) {}

  async listTransactions(filter: TransactionFilter, request: PageRequest): Promise<Page<Transaction>> {
    const page = new PageBuilder<Transaction>(request, (a, b) => a.beginTimeMs - b.beginTimeMs || byText(a.xid, b.xid));
    if (filter.xid !== undefined) {
      const { transaction } = await this.read(filter.xid);
      if (transaction && matchesTransaction(filter, transaction)) page.add(transaction);
      return page.build();
    }
    for (const status of (await this.survey.counts(filter.statuses ?? ALL_STATUSES)).keys()) {
      for await (const { globals } of this.survey.listed(status, false)) {
        for (const global of globals) {
          const transaction = transactionOf(global);
          if (matchesTransaction(filter, transaction)) page.add(transaction);
        }
      }
    }
    const { items, total } = page.build();
    // One whose branches cannot be read is still shown: it is the one that the operator is looking for.
    const whole = await Promise.all(items.map((item) => this.read(item.xid).catch(() => ({ transaction: item }))));
    return { items: whole.flatMap(({ transaction }) => transaction ?? []), total };
  }

  async listLocks(filter: LockFilter, request: PageRequest): Promise<Page<RowLock>> {
    const page = new PageBuilder<RowLock>(request, (a, b) => byText(a.row.key, b.row.key));
    for await (const rowKeys of this.rowKeysFor(filter)) {
      const stored = await this.survey.ask<(ListedLock | false)[]>('locks', rowKeys);
      for (const [at, key] of rowKeys.entries()) {
        const fields = stored[at];
        if (!fields || (filter.orphaned && !fields.isOrphaned)) continue;
        const [resourceId, table, pk] = [fields.resourceId || '', fields.table || '', fields.pk || ''];
        const lock = lockOf({ key, resourceId, table, pk }, fields);
        if (matchesLock(filter, lock)) page.add(lock);
      }
    }
    return page.build();
  }

  /** It is asked for often, so of each list it reads only the first page that has a live transaction. */
  async census(): Promise<StatusCount[]> {
    const counts: StatusCount[] = [];
    for (const [status, listed] of await this.survey.counts(ALL_STATUSES)) {
      for (let before = PAGE; before < 2 * listed + PAGE; before += PAGE) {
        const globals = (await this.survey.listed(status, false, before).next()).value?.globals ?? [];
        if (globals.length === 0) continue;
        const oldestBeginTimeMs = Math.min(...globals.map((global) => transactionOf(global).beginTimeMs));
        counts.push({ status, count: listed > PAGE ? listed : globals.length, oldestBeginTimeMs });
        break;
      }
    }
    return counts;
  }

  private async *rowKeysFor(filter: LockFilter): AsyncGenerator<readonly string[]> {
    const { xid, transactionId, orphaned, withoutScan } = filter;
    const owner =
      xid ?? (transactionId !== undefined && (await this.survey.ask<string | false>('xidOf', `${transactionId}`)));
    const rowKeys = owner === false || orphaned ? [] : [...new Set(await this.survey.indexedRows(owner))];
    for (let at = 0; at < rowKeys.length; at += PAGE) yield rowKeys.slice(at, at + PAGE);
    if (rowKeys.length > 0 || withoutScan) return;
    if (owner !== false && !orphaned && (await this.read(owner)).transaction) return;
    // A lock whose transaction is gone may be in no index.
    for await (const names of this.survey.scan(`${ROW_LOCK}*`)) yield names.map((name) => name.slice(ROW_LOCK.length));
  }
}
