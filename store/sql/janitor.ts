import type { GlobalStatus } from '../../codec/enums.js';
import { causeOf, type Timer } from '../base/runtime.js';
import type { StoreContext } from '../contract.js';
import { revivedStatusOf } from '../revivals.js';
import { insertTransactions } from './flush/writes.js';
import { newImage } from './images.js';
import { recallOutcomes } from './outcomes.js';
import type { Catalog } from './schema/catalog.js';
import { isGone, type Schema, type Table } from './schema/schema.js';
import type { Connection } from './servers/connection.js';
import { listed, textOf } from './statements.js';

const PERIOD_MS = 15_000;
const PERIOD_MS_MIN = 1000;
/** With large tables a round takes long, and the next waits this many times as long. */
const REST_FACTOR = 30;
const ROWS_PER_STEP = 2000;
const XIDS_PER_ROUND = 900;
/** Below this many operations, autovacuum's own pace is enough. */
const OPERATIONS_PER_VACUUM = 50_000;

/** The transactions that are gone but have rows left in one table. */
interface Orphans {
  readonly xids: readonly string[];
  /** Of those that Verdict finished. Only they are known to be dead: the others may be another cluster's. */
  readonly outcomes: ReadonlyMap<string, GlobalStatus>;
  readonly unexplained: readonly string[];
}

/**
 * Removes what has expired, and what has lost its transaction. Java nodes cause the latter: they add branches and locks
 * without holding the transaction, and do not know of our tables.
 */
export class Janitor {
  private timer: Timer | undefined;
  private stopped = false;
  private operations = 0;
  /** So that the same locks are not warned of in every round. */
  private mostUnexplained = 0;
  /** For each table: where the next round goes on, and the xids that had no outcome. */
  private readonly lastRounds = new Map<string, { cursor: string | undefined; unexplained: ReadonlySet<string> }>();

  constructor(
    private readonly catalog: Catalog,
    private readonly connection: Connection,
    private readonly context: StoreContext,
  ) {
    this.schedule(PERIOD_MS_MIN);
  }

  /** Counts towards the next vacuum. */
  noteOperations(count: number): void {
    this.operations += count;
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
      // Outcomes expire last, since they are the evidence that the others go by.
      for (const chore of [this.settleBranches, this.removeLocks, this.removeDetails, this.expire, this.vacuum]) {
        try {
          await this.catalog.withSchema((schema) => chore.call(this, schema));
        } catch (error) {
          if (!this.stopped) log.summarise('Cannot tidy the database', { cause: causeOf(error) });
        }
      }
      const periodMs = Math.min(PERIOD_MS, Math.max(PERIOD_MS_MIN, outcomeRetentionMs));
      this.schedule(Math.max(periodMs, Math.min((clock.elapsed() - startedMs) * REST_FACTOR, 2 * periodMs)));
    });
  }

  private async orphansIn(table: Table): Promise<Orphans> {
    const { cursor, unexplained } = this.lastRounds.get(table.name) ?? {};
    let orphans = await this.orphansAfter(table, cursor);
    // A cluster may have moved in next door since the tables were last read.
    if (orphans.unexplained.some((xid) => !unexplained?.has(xid))) {
      await this.catalog.refresh('all');
      orphans = await this.orphansAfter(table, cursor);
    }
    this.lastRounds.set(table.name, {
      cursor: orphans.xids[XIDS_PER_ROUND - 1],
      unexplained: new Set(orphans.unexplained),
    });
    return orphans;
  }

  private async orphansAfter(table: Table, cursor: string | undefined): Promise<Orphans> {
    const { schema } = this.catalog;
    const after = cursor === undefined ? 'IS NOT NULL' : `> ${schema.flavour.quote(cursor)}`;
    const rows = await this.connection.ask(
      `SELECT ${table.outputs('xid')} FROM ${table.name} t WHERE t.xid ${after} AND ${isGone(schema, 't.xid')}
       GROUP BY t.xid ORDER BY t.xid LIMIT ${XIDS_PER_ROUND}`,
    );
    const xids = rows.map(([xid]) => textOf(xid));
    const outcomes = await recallOutcomes(schema, this.connection.run, xids);
    return { xids, outcomes, unexplained: xids.filter((xid) => !outcomes.has(xid)) };
  }

  private async settleBranches(schema: Schema): Promise<void> {
    const { branch, flavour } = schema;
    const { log, clock } = this.context;
    const { outcomes } = await this.orphansIn(branch);
    const select = branch.select(branch.outputs('xid,branch_id,branch_type,resource_id'), 'xid');
    const rows = (await this.connection.run(listed(select, Array.from(outcomes.keys(), flavour.quote), ')'))).flat();
    const revived = new Map<string, GlobalStatus>();
    const removed: bigint[] = [];
    for (const [xid = '', branchId = '', type, resourceId] of rows.map((row) => row.map(textOf))) {
      if (!outcomes.has(xid)) continue;
      const status = type === 'SAGA' ? undefined : revivedStatusOf(outcomes.get(xid));
      if (status === undefined) {
        removed.push(BigInt(branchId));
        log.warn('Removing a branch that joined a transaction which was deleted or a saga', {
          xid,
          branchId,
          type,
          resourceId,
        });
      } else {
        revived.set(xid, status);
        log.summarise('A branch joined a finished transaction, and will be told its outcome', { xid, branchId });
      }
    }
    const blank = { applicationId: '', group: '', name: '', beginTimeMs: clock.now(), timeoutMs: 0, reason: '' };
    await this.connection.run([
      ...insertTransactions(
        schema,
        Array.from(revived, ([xid, status]) => newImage({ ...blank, xid, status })),
        true,
      ),
      ...listed(branch.delete('branch_id'), branch.ids('branch_id', removed), ')'),
    ]);
  }

  private async removeLocks(schema: Schema): Promise<void> {
    const { branch, lock, flavour } = schema;
    const { log } = this.context;
    const { outcomes, unexplained } = await this.orphansIn(lock);
    for (const xid of outcomes.keys()) {
      const owner = flavour.quote(xid);
      // A late branch keeps its rows until it has heard the outcome.
      const hasBranch = `EXISTS (SELECT 1 FROM ${branch.name} b WHERE b.xid = ${owner})`;
      const rows = await this.connection.ask(
        `${lock.select(lock.outputs('row_key'), 'xid')}${owner}) AND NOT ${hasBranch} AND ${isGone(schema, owner)}`,
      );
      const keys = rows.map(([key]) => flavour.quote(textOf(key)));
      await this.connection.run(listed(lock.delete('row_key'), keys, `) AND xid = ${owner}`));
      if (keys.length > 0) log.summarise('Freed the rows of a transaction that is gone', { xid });
    }
    if (unexplained.length > this.mostUnexplained) {
      log.warn(
        'Rows are locked by transactions that this cluster does not have. Unless they belong to another cluster ' +
          'that shares the table, repair the rows and unlock them',
        { transactions: unexplained.length, xid: unexplained[0] },
      );
    }
    this.mostUnexplained = unexplained.length > 0 ? Math.max(this.mostUnexplained, unexplained.length) : 0;
  }

  /** These are ours alone, so it is enough that no cluster which could share them has the transaction. */
  private async removeDetails({ detail, flavour }: Schema): Promise<void> {
    const { xids } = await this.orphansIn(detail);
    await this.connection.run(listed(detail.delete('xid'), xids.map(flavour.quote), ')'));
  }

  private async expire({ outcome, lease, node, flavour }: Schema): Promise<void> {
    const expired = `expires_ms < ${flavour.epochMs}`;
    for (const { name } of [outcome, lease, node]) {
      // Looking first takes no locks, and keeps an idle database free of writes.
      while ((await this.connection.ask(`SELECT 1 FROM ${name} WHERE ${expired} LIMIT 1`)).length > 0) {
        await this.connection.ask(flavour.deleteSome(name, expired, ROWS_PER_STEP));
      }
    }
  }

  /** Every row of these tables dies within moments, and autovacuum looks only once a minute. */
  private async vacuum({ global, branch, lock, detail, outcome, flavour }: Schema): Promise<void> {
    if (this.operations < OPERATIONS_PER_VACUUM) return;
    this.operations = 0;
    const owned = [global, branch, lock, detail, outcome].flatMap(({ name, shape }) => (shape.isOwned ? name : []));
    for (const statement of flavour.vacuum(owned)) await this.connection.ask(statement);
  }
}
