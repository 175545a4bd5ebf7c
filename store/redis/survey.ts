import { GlobalStatus } from '../../codec/enums.js';
import { type Link, listOf } from './link.js';
import type { StoredGlobal } from './replies.js';
import { loadScript } from './scripts.js';

export const ALL_STATUSES: readonly GlobalStatus[] = Object.values(GlobalStatus);

export interface ListedPage {
  readonly globals: readonly StoredGlobal[];
  /** Entries that were put right. */
  readonly mended: number;
}

/** Looks over the store in short calls, beside the flushes and in no order with them. */
export class Survey {
  private readonly script = loadScript('survey');

  constructor(private readonly link: Link) {}

  ask<Result>(name: string, ...values: unknown[]): Promise<Result> {
    return this.link.run(this.script, [name, ...values]);
  }

  /** Fails wherever a flush would. */
  async ping(replicas: number): Promise<void> {
    await this.link.run(this.script, ['ping'], replicas);
  }

  /** The length of each of these status lists that is not empty. */
  async lengths(statuses: readonly GlobalStatus[]): Promise<Map<GlobalStatus, number>> {
    const lengths = await this.ask<number[]>('lengths', statuses.map(String));
    return new Map(statuses.flatMap((status, at) => (lengths[at] ? [[status, lengths[at]]] : [])));
  }

  /** The transactions of a status list, from the entry before `before` (false: the last) back to the first. */
  async *listed(status: GlobalStatus, mends: boolean, before: number | false = false): AsyncGenerator<ListedPage> {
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
      const page: [string, string[]] = await this.ask('scan', cursor, pattern);
      cursor = page[0];
      if (listOf(page[1]).length > 0) yield page[1];
    } while (cursor !== '0');
  }
}
