// Seata keeps a hash per row, and Redis serves nobody else during a script. So a branch of very many rows is taken,
// marked and freed in steps, and other transactions go on in between. The steps are in lua/many-rows.lua.

import { type Branch, StoreRefusal } from '../contract.js';
import type { Row } from '../rows.js';
import type { Flusher } from './flusher.js';
import { idOf, tablesAndPksOf, valuesOfBranch } from './operation.js';
import type { AddBranchReply } from './replies.js';
import type { Survey } from './survey.js';

export const ROWS_PER_STEP = 4000;

type PartReply =
  AddBranchReply | { readonly kind: 'taken'; readonly shared: string; readonly lastBranch: string | false };

/** A branch that is being taken in steps, and what has to wait for it to keep the order of the calls. */
interface Taking {
  readonly xids: Set<string | undefined>;
  readonly rowKeys: Set<string>;
  readonly waiting: (() => void)[];
}

export function* inSteps<Item>(items: readonly Item[]): Generator<readonly Item[]> {
  for (let at = 0; at < items.length; at += ROWS_PER_STEP) yield items.slice(at, at + ROWS_PER_STEP);
}

export class ManyRows {
  private taking: Taking | undefined;
  private readonly running = new Set<Promise<unknown>>();

  constructor(
    private readonly flusher: Flusher,
    private readonly survey: Survey,
  ) {}

  /** Runs `action` now, unless it must follow a branch that is being taken: for its transaction, its rows or its size. */
  inTurn<Result>(xid: string | undefined, rows: readonly Row[], action: () => Promise<Result>): Promise<Result> {
    const { taking } = this;
    if (taking === undefined) return action();
    const { xids, rowKeys, waiting } = taking;
    if (!xids.has(xid) && rows.length <= ROWS_PER_STEP && !rows.some(({ key }) => rowKeys.has(key))) return action();
    if (xid !== undefined) {
      xids.add(xid);
      for (const { key } of rows) rowKeys.add(key);
    }
    return new Promise((resolve) => waiting.push(() => resolve(this.inTurn(xid, rows, action))));
  }

  /** A conflict names its row by its place in `asked`. Other nodes may meet rows that are then given back. */
  addBranch(xid: string, branch: Branch, asked: readonly Row[]): Promise<AddBranchReply> {
    const taking: Taking = { xids: new Set([xid]), rowKeys: new Set(), waiting: [] };
    const rows = asked.filter(({ key }) => !taking.rowKeys.has(key) && taking.rowKeys.add(key));
    const placed = (reply: AddBranchReply): AddBranchReply =>
      reply !== true && reply.kind === 'conflict' ? { ...reply, row: asked.indexOf(rows[reply.row] as Row) } : reply;
    this.taking = taking;
    return this.track(
      this.take(xid, branch, rows)
        .then(placed)
        .finally(() => {
          this.taking = undefined;
          for (const resume of taking.waiting) resume();
        }),
    );
  }

  mark(xid: string): Promise<void> {
    return this.track(this.forEachStep(xid, false, (keys) => this.flusher.submit(['markRows', xid, keys])));
  }

  /** Frees the rows of a transaction; or those of a finished branch that none of the branches `heirs` asked for. */
  free(xid: string, branchId: string | false = false, heirs: readonly string[] = []): Promise<void> {
    const freeing = this.forEachStep(xid, branchId, (keys) =>
      this.flusher.submit(['freeRows', xid, keys, branchId, heirs]),
    );
    return this.track(freeing.then(() => this.flusher.submit(['dropIndex', xid, branchId])));
  }

  async drain(): Promise<void> {
    while (this.running.size > 0) await Promise.allSettled(this.running);
  }

  private track<Result>(work: Promise<Result>): Promise<Result> {
    this.running.add(work);
    return work.finally(() => this.running.delete(work));
  }

  private async forEachStep(
    xid: string,
    branchId: string | false,
    step: (rowKeys: readonly string[]) => Promise<unknown>,
  ): Promise<void> {
    for (const rowKeys of inSteps(await this.survey.indexedRows(xid, branchId))) await step(rowKeys);
  }

  private async take(xid: string, branch: Branch, rows: readonly Row[]): Promise<AddBranchReply> {
    const { flusher } = this;
    const [branchId, shared] = [`${branch.branchId}`, [] as string[]];
    let parts = 0;
    let lastBranch: string | false | undefined;

    async function takeParts(): Promise<AddBranchReply> {
      for (const part of inSteps(rows)) {
        const values = [xid, idOf(xid), branchId, parts, branch.resourceId, tablesAndPksOf(part)];
        const reply = await flusher.submit<PartReply>(['takePart', ...values]);
        if (reply === true) return reply;
        if (reply.kind === 'conflict') return { ...reply, row: parts * ROWS_PER_STEP + reply.row };
        if (reply.kind !== 'taken') return reply;
        if (reply.shared !== '') shared.push(reply.shared);
        lastBranch ??= reply.lastBranch;
        parts++;
      }
      return flusher.submit(['addBranchOfParts', ...valuesOfBranch(xid, branch), parts, shared.join(';')]);
    }

    async function returnParts(): Promise<void> {
      while (parts > 0) await flusher.submit(['returnPart', xid, branchId, --parts, lastBranch ?? false]);
    }

    try {
      const reply = await takeParts();
      if (reply !== true) await returnParts();
      return reply;
    } catch (error) {
      // After any other failure Redis is out of reach, and the rows stay with the transaction until it ends.
      if (error instanceof StoreRefusal) await returnParts();
      throw error;
    }
  }
}
