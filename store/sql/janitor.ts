import type { GlobalStatus } from '../../codec/enums.js';
import { causeOf, type Timer } from '../base/runtime.js';
import type { StoreContext } from '../contract.js';
import { revivedStatusOf } from '../revivals.js';
import { listed, type Rows, textOf } from './flavour.js';
import { Changes } from './flush/changes.js';
import { recallOutcomes } from './outcomes.js';
import { hasLockStatus, type Schema, type Table } from './schema/schema.js';
import type { Connection } from './servers/connection.js';

const PERIOD_MS = 15_000;
const PERIOD_MS_MIN = 1000;
/** With large tables a round takes long, and the next waits this many times as long. */
const REST_FACTOR = 30;
const ROWS_PER_STEP = 2000;

/**
 * Removes what has expired, and what has lost its transaction. Only Java nodes cause the latter: they add branches
 * and locks without holding the transaction, and do not know of our tables.
 */
export class Janitor {
  private timer: Timer | undefined;
  private stopped = false;
  private guarding = 0;
  private detailCursor = "''";

  constructor(
    private readonly schema: Schema,
    private readonly connection: Connection,
    private readonly context: StoreContext,
  ) {
    this.schedule(PERIOD_MS_MIN);
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  private schedule(delayMs: number): void {
    if (this.stopped) return;
    const { clock, log, outcomeRetentionMs } = this.context;
    this.timer = clock.after(delayMs, async () => {
      const startedMs = clock.elapsed();
      try {
        await this.expire();
        await this.settleBranches();
        await this.removeLocks();
        await this.removeDetails();
      } catch (error) {
        if (!this.stopped) log.summarise('Cannot tidy the database', { cause: causeOf(error) });
      }
      const periodMs = Math.min(PERIOD_MS, Math.max(PERIOD_MS_MIN, outcomeRetentionMs));
      this.schedule(Math.max(periodMs, Math.min((clock.elapsed() - startedMs) * REST_FACTOR, 4 * periodMs)));
    });
  }

  private async expire(): Promise<void> {
    const { outcome, lease, node, flavour } = this.schema;
    const expired = `expires_ms < ${flavour.epochMs}`;
    for (const { name } of [outcome, lease, node]) {
      // Looking first takes no locks, and keeps an idle database free of writes.
      while ((await this.connection.ask(`SELECT 1 FROM ${name} WHERE ${expired} LIMIT 1`)).length > 0) {
        await this.connection.ask(flavour.deleteSome(name, expired, ROWS_PER_STEP));
      }
    }
  }

  /** The FROM and WHERE for rows `t` of `table` whose transaction is gone. */
  private orphansIn({ name }: Table): string {
    return `FROM ${name} t WHERE NOT EXISTS (SELECT 1 FROM ${this.schema.global.name} g WHERE g.xid = t.xid)`;
  }

  private async settleBranches(): Promise<void> {
    const { schema, connection } = this;
    const { log, clock } = this.context;
    // A Java TC that gives up a rollback removes the transaction and keeps such rows locked on purpose.
    const undone = `l.branch_id = t.branch_id${hasLockStatus(schema) ? ' AND l.status = 1' : ''}`;
    const guards = `CASE WHEN EXISTS (SELECT 1 FROM ${schema.lock.name} l WHERE ${undone}) THEN 1 ELSE 0 END`;
    const orphans = await connection.ask(
      `SELECT ${guards}, xid, branch_id, branch_type, resource_id ${this.orphansIn(schema.branch)} ORDER BY 1 LIMIT ${ROWS_PER_STEP}`,
    );
    const xids = orphans.map(([, xid]) => textOf(xid));
    const outcomes = await connection.use((send) => recallOutcomes(schema, send, xids));
    const resumed = new Map<string, GlobalStatus>();
    const removed: string[] = [];
    let guarding = 0;
    for (const [guardsRows, ...cells] of orphans) {
      const [xid = '', branchId = '', type, resourceId] = cells.map(textOf);
      const status = type === 'SAGA' ? undefined : revivedStatusOf(outcomes.get(xid));
      if (status !== undefined) {
        resumed.set(xid, status);
        log.summarise('A branch joined a finished transaction, and will be told its outcome', { xid, branchId });
      } else if (Number(guardsRows)) {
        guarding++;
      } else {
        removed.push(branchId);
        log.warn('Removing a branch whose transaction is gone, with no known outcome', {
          xid,
          branchId,
          type,
          resourceId,
        });
      }
    }
    const blank = {
      applicationId: '',
      group: '',
      name: '',
      beginTimeMs: clock.now(),
      timeoutMs: 0,
      reason: '',
      branches: [],
    };
    const transactions = Array.from(resumed, ([xid, status]) => ({ ...blank, xid, status }));
    await connection.run([
      ...new Changes(schema).insertTransactions(transactions),
      ...listed(schema.branch.delete('branch_id'), removed, ')'),
    ]);
    if (guarding > this.guarding) {
      log.warn('Branches of removed transactions hold rows that may not be rolled back. Unlock them once repaired', {
        branches: guarding,
      });
    }
    this.guarding = guarding;
  }

  private async removeLocks(): Promise<void> {
    const { branch, lock, flavour } = this.schema;
    const { connection } = this;
    const hasNoBranch = `NOT EXISTS (SELECT 1 FROM ${branch.name} b WHERE b.branch_id = t.branch_id)`;
    const orphans = await connection.ask(
      `SELECT DISTINCT branch_id, xid ${this.orphansIn(lock)} AND ${hasNoBranch} LIMIT ${ROWS_PER_STEP}`,
    );
    for (const [branchId, xid] of orphans) {
      await connection.ask(
        `${lock.delete('branch_id')}${branchId}) AND COALESCE(xid, '') = ${flavour.quote(textOf(xid))}`,
      );
      this.context.log.summarise('Freed the rows of a transaction that is gone', { xid: textOf(xid) });
    }
  }

  /** A page each round. No join, because the two tables' collations may differ. */
  private async removeDetails(): Promise<void> {
    const { global, detail, flavour } = this.schema;
    const { connection } = this;
    const quoted = (rows: Rows): string[] => rows.map(([xid]) => flavour.quote(textOf(xid)));
    const xids = quoted(
      await connection.ask(
        `SELECT DISTINCT xid FROM ${detail.name} WHERE xid > ${this.detailCursor} ORDER BY xid LIMIT ${ROWS_PER_STEP}`,
      ),
    );
    this.detailCursor = xids[ROWS_PER_STEP - 1] ?? "''";
    const live = new Set(quoted((await connection.run(listed(global.select('xid', 'xid'), xids, ')'))).flat()));
    await connection.run(
      listed(
        detail.delete('xid'),
        xids.filter((xid) => !live.has(xid)),
        ')',
      ),
    );
  }
}
