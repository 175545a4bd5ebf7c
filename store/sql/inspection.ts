import type { GlobalStatus } from '../../codec/enums.js';
import type {
  LockFilter,
  Page,
  PageRequest,
  RowLock,
  StatusCount,
  Transaction,
  TransactionFilter,
} from '../contract.js';
import { type Row, rowOf } from '../rows.js';
import { listed, type Rows, textOf } from './flavour.js';
import { sendGroups } from './flush/load.js';
import * as records from './records.js';
import { shortForm, storedKeyOf } from './schema/fitting.js';
import type { Schema, Table } from './schema/schema.js';
import type { Connection } from './servers/connection.js';

type Condition = string | false;

const comparing = (test: string, value: number | bigint | undefined): Condition =>
  value !== undefined && `${test} ${typeof value === 'bigint' ? value : Number(value)}`;

/** Operators' questions, on a connection of their own and without locks. */
export class SqlInspection {
  constructor(
    private readonly schema: Schema,
    private readonly connection: Connection,
  ) {}

  async listTransactions(filter: TransactionFilter, page: PageRequest): Promise<Page<Transaction>> {
    const { schema } = this;
    const { global, flavour } = schema;
    const conditions = [
      this.equal(global, 'xid', filter.xid),
      this.equal(global, 'application_id', filter.applicationId),
      this.equal(global, 'transaction_service_group', filter.group),
      this.equal(global, 'transaction_name', filter.name),
      filter.statuses !== undefined && `status IN (${[-1, ...filter.statuses.map(Number)]})`,
      comparing('begin_time >=', filter.beganFromMs),
      comparing('begin_time <=', filter.beganToMs),
    ];
    const { items, total } = await this.page(global, records.GLOBAL_COLUMNS, conditions, 'begin_time, xid', page);
    const xids = items.map(([xid]) => flavour.quote(textOf(xid)));
    const groups = [records.selectSlots(schema, xids, true), records.selectDetails(schema, xids)];
    const [slots = [], details = []] = await this.connection.use((send) => sendGroups(send, groups));
    return { items: Array.from(records.entriesOf(items, slots, details).values(), records.snapshotOf), total };
  }

  async listLocks(filter: LockFilter, page: PageRequest): Promise<Page<RowLock>> {
    const { lock } = this.schema;
    const conditions = [
      this.equal(lock, 'xid', filter.xid),
      this.equal(lock, 'resource_id', filter.resourceId),
      this.equal(lock, 'table_name', filter.table),
      this.equal(lock, 'pk', filter.pk),
      comparing('transaction_id =', filter.transactionId),
      comparing('branch_id =', filter.branchId),
    ];
    const { items, total } = await this.page(lock, records.lockColumns(this.schema), conditions, 'row_key', page);
    const locks = items.map(records.lockOf);
    const whole = await this.wholeRowsOf(locks);
    return { items: locks.map((held) => ({ ...held, row: whole.get(held.row.key) ?? held.row })), total };
  }

  async census(): Promise<StatusCount[]> {
    const { name } = this.schema.global;
    const rows = await this.connection.ask(`SELECT status, COUNT(*), MIN(begin_time) FROM ${name} GROUP BY status`);
    return rows.map(([status, count, oldest]) => ({
      status: Number(status) as GlobalStatus,
      count: Number(count),
      oldestBeginTimeMs: Number(oldest),
    }));
  }

  /** By stored key, for those of `locks` whose columns hold short forms. */
  private async wholeRowsOf(locks: readonly RowLock[]): Promise<Map<string, Row>> {
    const { lock, detail, flavour } = this.schema;
    const shortened = locks.filter(({ row }) => rowOf(row.resourceId, row.table, row.pk).key !== row.key);
    const xids = [...new Set(shortened.map(({ xid }) => flavour.quote(xid)))];
    const wanted = new Set(shortened.map(({ row }) => row.key));
    const rows = new Map<string, Row>();
    const statements = listed(detail.select('body', 'xid'), xids, `) AND item LIKE '${records.ROWS_ITEM}%'`);
    for (const [body] of (await this.connection.run(statements)).flat()) {
      for (const [resourceId, table, pk] of JSON.parse(textOf(body))) {
        const row = rowOf(resourceId, table, pk);
        const stored = storedKeyOf(lock.column('row_key'), row.key);
        if (wanted.has(stored)) rows.set(stored, row);
      }
    }
    return rows;
  }

  private equal(table: Table, column: string, text: string | undefined): Condition {
    return text !== undefined && `${column} = ${this.schema.flavour.quote(shortForm(table.column(column), text))}`;
  }

  private async page(
    table: Table,
    columns: string,
    conditions: readonly Condition[],
    order: string,
    { offset, limit }: PageRequest,
  ): Promise<{ items: Rows; total: number }> {
    const from = `FROM ${table.name} WHERE ${conditions.filter(Boolean).join(' AND ') || '1 = 1'}`;
    const [items = [], count] = await this.connection.run([
      `SELECT ${columns} ${from} ORDER BY ${order} LIMIT ${Number(limit)} OFFSET ${Number(offset)}`,
      `SELECT COUNT(*) ${from}`,
    ]);
    return { items, total: Number(count?.[0]?.[0]) };
  }
}
