import { GlobalStatus } from '../../codec/enums.js';
import { type Link, listOf } from './link.js';
import type { StoredGlobal } from './replies.js';
import { loadScript } from './scripts.js';

export const ALL_STATUSES: readonly GlobalStatus[] = Object.values(GlobalStatus);

export const ROW_LOCK = 'ROW_LOCK_';

export interface ListedPage {
  readonly globals: readonly StoredGlobal[];
  /** Entries that were put right. */
  readonly mended: number;
}

/** Looks over the store in short calls, beside the flushes and in no order with them. */
export class Survey {
  private readonly script = loadScript('survey');

  constructor(private readonly link: Link) {}

  get isConnected(): boolean {
    return this.link.isConnected;
  }

  ask<Result>(name: string, ...values: unknown[]): Promise<Result> {
    return this.link.run(this.script, [name, ...values]);
  }

  /** The keys of the rows in a transaction's lock index, or in one branch's entry. It may not hold them all. */
  async indexedRows(xid: string, branchId: string | false = false): Promise<string[]> {
    const entries = listOf(await this.ask<string[]>('lockIndex', xid, branchId));
    return entries.flatMap((entry) => `;${entry}`.split(`;${this.link.prefixes.seata}${ROW_LOCK}`).slice(1));
  }

  /** How many are listed in each of these statuses that has any. */
  async counts(statuses: readonly GlobalStatus[]): Promise<Map<GlobalStatus, number>> {
    const counts = await this.ask<number[]>('counts', statuses.map(String));
    return new Map(statuses.flatMap((status, at) => (counts[at] ? [[status, counts[at]]] : [])));
  }

  /** The transactions of a status list, from the entry before `before` (false: the last) back to the first. */
  async *listed(
    status: GlobalStatus,
    mends: boolean,
    before: number | false = false,
  ): AsyncGenerator<ListedPage, undefined> {
    while (before !== 0) {
      const page: ListedPage & { before: number } = await this.ask('listed', `${status}`, before, mends);
      yield { globals: listOf(page.globals), mended: page.mended };
      before = page.before;
    }
  }

  /** The names of Seata's keys that match, without `SEATA_`. A name may come twice. */
  async *scan(pattern: string): AsyncGenerator<readonly string[]> {
    let cursor = '0';
    do {
      const page: { cursor: string; names: string[] } = await this.ask('scan', cursor, pattern);
      cursor = page.cursor;
      if (listOf(page.names).length > 0) yield page.names;
    } while (cursor !== '0');
  }
}
