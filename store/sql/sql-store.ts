import type { BranchStatus, GlobalStatus } from '../../codec/enums.js';
import { causeOf, type Timer } from '../base/runtime.js';
import type { ClusterNode } from '../cluster-node.js';
import type * as contract from '../contract.js';
import { StoreRefusal } from '../contract.js';
import { parseRows, type Row } from '../rows.js';
import type { Database } from './database.js';
import { DueFinder } from './due.js';
import { Flusher } from './flush/flusher.js';
import { Lanes } from './flush/lanes.js';
import { readGroups, writeGroup } from './groups.js';
import { isStorableXid } from './images.js';
import { census, listLocks, listTransactions } from './inspection.js';
import { Janitor } from './janitor.js';
import type { NodeTable } from './node-table.js';
import type { Catalog } from './schema/catalog.js';
import type { Connection } from './servers/connection.js';
import { tryWriting } from './servers/rights.js';

const PING_MS = 3000;
const SCHEMA_CHECK_PERIOD_MS = 5000;

/** Apart, so that neither sweeps nor operators hold up transactions, or each other. */
export interface Connections {
  readonly lanes: readonly Connection[];
  readonly upkeep: Connection;
  readonly operator: Connection;
}

export interface SqlParts {
  readonly database: Database;
  readonly connections: Connections;
  readonly catalog: Catalog;
  readonly nodeTable: NodeTable;
  readonly node: ClusterNode;
}

/** The store contract on Seata's tables. The database settles every race. */
export class SqlStore implements contract.Store {
  readonly shared = true;
  private readonly lanes: Lanes;
  private readonly dueFinder: DueFinder;
  private readonly janitor: Janitor;
  private schemaCheck: Timer | undefined;

  constructor(
    private readonly parts: SqlParts,
    private readonly context: contract.StoreContext,
  ) {
    const { connections, catalog, node } = parts;
    this.janitor = new Janitor(catalog, connections.operator, context);
    const onFlush = (operations: number, durationMs: number): void => {
      this.janitor.noteOperations(operations);
      context.onFlush(operations, durationMs);
    };
    this.lanes = new Lanes(connections.lanes, catalog, new Flusher(node, context), { ...context, onFlush });
    this.dueFinder = new DueFinder(connections.upkeep.ask);
    this.checkSchemaLater();
  }

  nextId(): bigint {
    return this.parts.node.nextId();
  }

  now(): number {
    return this.parts.node.now();
  }

  begin(transaction: contract.Transaction): Promise<void> {
    const { xid } = transaction;
    if (isStorableXid(this.parts.catalog.lastFit, xid)) return this.lanes.submit({ kind: 'begin', xid, transaction });
    return Promise.reject(new StoreRefusal('the xid does not fit its column'));
  }

  addBranch(xid: string, branch: contract.Branch, lockKey: string): Promise<contract.AddBranchResult> {
    return this.lanes.submit({ kind: 'add', xid, branch, rows: parseRows(branch.resourceId, lockKey) });
  }

  reportBranch(
    xid: string,
    branchId: bigint,
    status: BranchStatus,
    data: string,
  ): Promise<contract.ReportBranchResult> {
    return this.lanes.submit({ kind: 'report', xid, branchId, status, data });
  }

  move(xid: string, transition: contract.Transition, nowMs: number, reason = ''): Promise<contract.Moved> {
    return this.lanes.submit({ kind: 'move', xid, transition, nowMs, reason });
  }

  finishBranch(xid: string, branchId: bigint): Promise<void> {
    return this.lanes.submit({ kind: 'finish-branch', xid, branchId });
  }

  finish(xid: string, transition: contract.Transition): Promise<boolean> {
    return this.lanes.submit({ kind: 'finish', xid, transition });
  }

  read(xid: string): Promise<contract.Found> {
    return this.lanes.submit({ kind: 'read', xid });
  }

  status(xid: string): Promise<GlobalStatus> {
    return this.lanes.submit({ kind: 'status', xid });
  }

  holders(rows: readonly Row[]): Promise<contract.RowLock[]> {
    return this.lanes.submit({ kind: 'holders', rows });
  }

  unlock(xid: string, row: Row): Promise<boolean> {
    return this.lanes.submit({ kind: 'unlock', xid, rows: [row] });
  }

  claim(xid: string): Promise<boolean> {
    return this.lanes.submit({ kind: 'claim', xid });
  }

  release(xid: string): Promise<void> {
    return this.lanes.submit({ kind: 'release', xid });
  }

  due(statuses: readonly GlobalStatus[], nowMs: number, cursor?: string): Promise<contract.DuePage> {
    return this.parts.catalog.withSchema((schema) => this.dueFinder.page(schema, statuses, nowMs, cursor));
  }

  listTransactions(
    filter: contract.TransactionFilter,
    page: contract.PageRequest,
  ): Promise<contract.Page<contract.Transaction>> {
    const { catalog, connections } = this.parts;
    return catalog.withSchema((schema) => listTransactions(schema, connections.operator.run, filter, page));
  }

  listLocks(filter: contract.LockFilter, page: contract.PageRequest): Promise<contract.Page<contract.RowLock>> {
    const { catalog, connections } = this.parts;
    return catalog.withSchema((schema) => listLocks(schema, connections.operator.run, filter, page));
  }

  census(): Promise<contract.StatusCount[]> {
    const { catalog, connections } = this.parts;
    return catalog.withSchema((schema) => census(schema, connections.operator.ask));
  }

  ping(): Promise<void> {
    const { database, catalog, connections, nodeTable } = this.parts;
    const trial = catalog.withSchema(async (schema) => {
      await connections.upkeep.use((session) => tryWriting(session, schema.flavour, database.target, schema));
      // Only a real write finds a full disk, or a commit that waits for a replica in vain.
      await nodeTable.repeatFailedHeartbeat();
    });
    return new Promise((resolve, reject) => {
      const timer = this.context.clock.after(PING_MS, () => reject(new Error('the database does not answer')));
      trial.then(resolve, reject).finally(() => timer.cancel());
    });
  }

  announce(listed: boolean): Promise<void> {
    return this.parts.node.announce(listed);
  }

  members(): Promise<contract.Member[]> {
    return this.parts.node.members();
  }

  groups(scope: contract.GroupScope): Promise<string[]> {
    const { catalog, connections } = this.parts;
    return catalog.withSchema((schema) => readGroups(schema, connections.upkeep.ask, scope));
  }

  setGroup(scope: contract.GroupScope, group: string, mapped: boolean): Promise<void> {
    const { catalog, connections } = this.parts;
    return catalog.withSchema((schema) => writeGroup(schema, connections.upkeep.ask, scope, group, mapped));
  }

  async close(): Promise<void> {
    this.janitor.stop();
    this.schemaCheck?.cancel();
    this.schemaCheck = undefined;
    await Promise.all([this.lanes.drain(), this.parts.node.close()]);
    this.parts.database.close();
  }

  /** A narrower column or a dropped key raises no error by itself. */
  private checkSchemaLater(): void {
    const { clock, log } = this.context;
    const { catalog } = this.parts;
    this.schemaCheck = clock.after(SCHEMA_CHECK_PERIOD_MS, async () => {
      try {
        await catalog.refresh('seata');
        if (catalog.problem) log.summarise('Not serving until a table is mended', { cause: catalog.problem });
      } catch (error) {
        log.debug('Cannot check the tables', { cause: causeOf(error) });
      }
      if (this.schemaCheck) this.checkSchemaLater();
    });
  }
}
