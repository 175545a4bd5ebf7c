import { createHash } from 'node:crypto';
import type { Page, PageRequest, Store, Transaction, TransactionFilter } from '../../../store/contract.js';
import { matchesTransaction } from '../../../store/filters.js';
import { STATES } from '../states.js';
import type { Explainer } from './explainer.js';
import { readPages } from './held-rows.js';
import type { Orphans } from './orphans.js';
import type * as View from './views.js';

const GROUPED_MAX = 2000;
const GROUPS_SHOWN = 50;
/** Retrying would override the operator who stopped it, or has nothing to act on. */
const NOT_RETRIED: readonly View.Cause[] = ['stopped', 'branch-stopped', 'blocking'];

/** A short name for what several transactions have in common: their cause, and the resource that they wait for. */
const groupOf = ({ cause, waitingFor }: View.TransactionView): string =>
  createHash('sha256').update(`${cause} ${waitingFor?.resourceId}`).digest('hex').slice(0, 8);

/** What needs an operator's attention. */
export class Stuck {
  constructor(
    private readonly store: Store,
    private readonly explainer: Explainer,
    readonly orphans: Orphans,
  ) {}

  /** After a repair. */
  forget(): void {
    this.orphans.forget();
    this.explainer.forget();
  }

  /** Those that wait for an operator come first, so that a flood of retries cannot bury them. */
  async list(filter: TransactionFilter, { offset, limit }: PageRequest): Promise<Page<Transaction>> {
    const blocking = this.explainer.blocking.filter((transaction) => matchesTransaction(filter, transaction));
    const items = blocking.slice(offset, offset + limit);
    let total = blocking.length;
    for (const statuses of [[...STATES.failed, ...STATES.stopped], STATES.retrying]) {
      const page = await this.store.listTransactions(
        { ...filter, statuses },
        { offset: Math.max(0, offset - total), limit },
      );
      items.push(...page.items);
      total += page.total;
    }
    return { items: items.slice(0, limit), total };
  }

  async causes(): Promise<View.Causes> {
    const { groups, examined, total } = await this.grouped();
    const views = Array.from(groups, ([id, members]): View.CauseGroup => {
      const example = members[0] as View.TransactionView;
      const oldestAgeMs = Math.max(...members.map(({ ageMs }) => ageMs));
      return { id, count: members.length, oldestAgeMs, example, canRetry: !NOT_RETRIED.includes(example.cause) };
    });
    return { groups: views.sort((a, b) => b.count - a.count).slice(0, GROUPS_SHOWN), examined, total };
  }

  async membersOf(group: string): Promise<View.TransactionView[]> {
    await this.explainer.refresh();
    return (await this.grouped()).groups.get(group) ?? [];
  }

  private async grouped(): Promise<{ groups: Map<string, View.TransactionView[]>; examined: number; total: number }> {
    const { items, total } = await readPages((page) => this.list({}, page), GROUPED_MAX);
    const groups = new Map<string, View.TransactionView[]>();
    for (const transaction of items) {
      const view = this.explainer.explain(transaction);
      const id = groupOf(view);
      if (groups.get(id)?.push(view) === undefined) groups.set(id, [view]);
    }
    return { groups, examined: items.length, total };
  }
}
