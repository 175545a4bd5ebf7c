import { type BranchStatus, GlobalStatus } from '../../codec/enums.js';
import { Batcher } from '../batcher.js';
import type { ClusterNode } from '../cluster-node.js';
import type * as contract from '../contract.js';
import { StoreRefusal, UNATTENDED_MS } from '../contract.js';
import { parseRows, type Row } from '../rows.js';
import { textOf } from './flavour.js';
import { Flusher } from './flush/flusher.js';
import { type KeyedRow, type Operation, weigh } from './flush/operations.js';
import { SqlInspection } from './inspection.js';
import { Janitor } from './janitor.js';
import { isStorableXid } from './records.js';
import { fits, storedKeyOf } from './schema/fitting.js';
import type { Schema } from './schema/schema.js';
import type { Connection } from './servers/connection.js';

const OPERATIONS_PER_FLUSH = 2000;
const WEIGHT_PER_FLUSH = 1_500_000;
const DUE_PER_PAGE = 2000;
const PING_MS = 3000;

/** Three connections, so that neither sweeps nor operators hold up transactions, or each other. */
export type Connections = Readonly<Record<'flush' | 'upkeep' | 'operator', Connection>>;

/** The store contract on Seata's tables. The database settles every race. */
export class SqlStore implements contract.Store {
  readonly shared = true;
  private readonly batcher: Batcher<Operation>;
  private readonly inspection: SqlInspection;
  private readonly janitor: Janitor;

  constructor(
    private readonly schema: Schema,
    private readonly connections: Connections,
    private readonly node: ClusterNode,
    private readonly context: contract.StoreContext,
  ) {
    const flusher = new Flusher(schema, connections.flush, node, context);
    const execute = (operations: readonly Operation[]): Promise<unknown[]> => flusher.execute(operations);
    this.batcher = new Batcher(
      { operationsMax: OPERATIONS_PER_FLUSH, weightMax: WEIGHT_PER_FLUSH, weigh, execute },
      context,
    );
    this.inspection = new SqlInspection(schema, connections.operator);
    this.janitor = new Janitor(schema, connections.operator, context);
  }

  nextId(): bigint {
    return this.node.nextId();
  }

  begin(transaction: contract.Transaction): Promise<void> {
    const { xid } = transaction;
    if (!isStorableXid(this.schema, xid)) return Promise.reject(new StoreRefusal('the xid does not fit its column'));
    return this.batcher.submit({ kind: 'begin', xid, transaction });
  }

  addBranch(xid: string, branch: contract.Branch, lockKey: string): Promise<contract.AddBranchResult> {
    const rows = parseRows(branch.resourceId, lockKey).map((row) => this.keyed(row));
    return this.batcher.submit({ kind: 'add', xid, branch, rows });
  }

  reportBranch(
    xid: string,
    branchId: bigint,
    status: BranchStatus,
    data: string,
  ): Promise<contract.ReportBranchResult> {
    return this.batcher.submit({ kind: 'report', xid, branchId, status, data });
  }

  move(xid: string, transition: contract.Transition, nowMs: number, reason = ''): Promise<contract.Moved> {
    return this.batcher.submit({ kind: 'move', xid, transition, nowMs, reason });
  }

  finishBranch(xid: string, branchId: bigint): Promise<void> {
    return this.batcher.submit({ kind: 'finish-branch', xid, branchId });
  }

  finish(xid: string, transition: contract.Transition): Promise<boolean> {
    return this.batcher.submit({ kind: 'finish', xid, transition });
  }

  read(xid: string): Promise<contract.Found> {
    return this.batcher.submit({ kind: 'read', xid });
  }

  async status(xid: string): Promise<GlobalStatus> {
    return (await this.read(xid)).status;
  }

  now(): number {
    return this.node.now();
  }

  holders(rows: readonly Row[]): Promise<contract.RowLock[]> {
    return this.batcher.submit({ kind: 'holders', rows: rows.map((row) => this.keyed(row)) });
  }

  unlock(xid: string, row: Row): Promise<boolean> {
    return this.batcher.submit({ kind: 'unlock', xid, rows: [this.keyed(row)] });
  }

  claim(xid: string): Promise<boolean> {
    return this.batcher.submit({ kind: 'claim', xid });
  }

  release(xid: string): Promise<void> {
    return this.batcher.submit({ kind: 'release', xid });
  }

  async due(statuses: readonly GlobalStatus[], nowMs: number, cursor?: string): Promise<contract.DuePage> {
    const { global, lease, flavour } = this.schema;
    // gmt_modified is in whole seconds. One that lies ahead was written in another time zone, and says nothing.
    const margin = `INTERVAL '${UNATTENDED_MS / 1000 + 1}' SECOND`;
    const attended = `gmt_modified BETWEEN ${flavour.now} - ${margin} AND ${flavour.now} + ${margin}`;
    const rows = await this.connections.upkeep.ask(
      `SELECT xid, status, begin_time, timeout FROM ${global.name} g WHERE status IN (${[-1, ...statuses]})
       ${cursor === undefined ? '' : `AND xid > ${flavour.quote(cursor)}`}
       AND CASE WHEN status = ${GlobalStatus.Begin} THEN begin_time + timeout < ${Math.floor(nowMs)}
         ELSE (${attended}) IS NOT TRUE END
       AND NOT EXISTS (SELECT 1 FROM ${lease.name} l WHERE l.xid = ${flavour.exact('g.xid')} AND expires_ms > ${flavour.epochMs})
       ORDER BY xid LIMIT ${DUE_PER_PAGE}`,
    );
    const due = rows.map(([xid, status, beginTimeMs, timeoutMs]) => ({
      xid: textOf(xid),
      status: Number(status) as GlobalStatus,
      beginTimeMs: Number(beginTimeMs),
      timeoutMs: Number(timeoutMs),
    }));
    return { due, cursor: due.length === DUE_PER_PAGE ? due.at(-1)?.xid : undefined };
  }

  listTransactions(
    filter: contract.TransactionFilter,
    page: contract.PageRequest,
  ): Promise<contract.Page<contract.Transaction>> {
    return this.inspection.listTransactions(filter, page);
  }

  listLocks(filter: contract.LockFilter, page: contract.PageRequest): Promise<contract.Page<contract.RowLock>> {
    return this.inspection.listLocks(filter, page);
  }

  census(): Promise<contract.StatusCount[]> {
    return this.inspection.census();
  }

  ping(): Promise<void> {
    return new Promise((resolve, reject) => {
      const timer = this.context.clock.after(PING_MS, () => reject(new Error('the database does not answer')));
      const asked = this.connections.upkeep.ask('SELECT 1');
      asked.then(() => resolve(), reject).finally(() => timer.cancel());
    });
  }

  announce(listed: boolean): Promise<void> {
    return this.node.announce(listed);
  }

  members(): Promise<contract.Member[]> {
    return this.node.members();
  }

  async groups({ namespace, cluster }: contract.GroupScope): Promise<string[]> {
    const { vgroup, flavour } = this.schema;
    if (vgroup === undefined) return [];
    const scope = `namespace = ${flavour.quote(namespace)} AND cluster = ${flavour.quote(cluster)}`;
    const rows = await this.connections.upkeep.ask(
      `SELECT DISTINCT vGroup FROM ${vgroup.name} WHERE ${scope} ORDER BY 1`,
    );
    return rows.map(([group]) => textOf(group));
  }

  async setGroup({ namespace, cluster }: contract.GroupScope, group: string, mapped: boolean): Promise<void> {
    const { vgroup: table, flavour } = this.schema;
    if (table === undefined)
      throw new StoreRefusal('the table store.db.vgroupTable is missing and could not be created');
    const values = Object.entries({ vgroup: group, namespace, cluster }).map(([column, text]) => {
      if (fits(table.column(column), text)) return flavour.quote(text);
      throw new StoreRefusal(`the name does not fit ${table.name}.${column}`);
    });
    const columns = 'vGroup,namespace,cluster';
    await this.connections.upkeep.ask(
      mapped
        ? `${table.insert(columns)}(${values})${flavour.onDuplicate(columns)}`
        : `DELETE FROM ${table.name} WHERE (${columns}) = (${values})`,
    );
  }

  async close(): Promise<void> {
    this.janitor.stop();
    await Promise.all([this.batcher.drain(), this.node.close()]);
    for (const connection of Object.values(this.connections)) connection.close();
  }

  private keyed(row: Row): KeyedRow {
    return { row, stored: storedKeyOf(this.schema.lock.column('row_key'), row.key) };
  }
}
