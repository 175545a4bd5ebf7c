// Operators' questions, on a connection of their own and without locks.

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
import {
  GLOBAL_COLUMNS,
  imagesOf,
  lockColumns,
  lockOf,
  ROWS_ITEM,
  selectDetails,
  selectSlots,
  snapshotOf,
} from './images.js';
import { shortForm, storedKeyOf } from './schema/fitting.js';
import { isGone, type Schema, type Table } from './schema/schema.js';
import { type Ask, listed, type Rows, type Send, sendGroups, textOf } from './statements.js';

type Condition = string | false | undefined;

const comparing = (test: string, value: number | undefined): Condition =>
  value !== undefined && `${test} ${Number(value)}`;

const hasId = (table: Table, column: string, id: bigint | undefined): Condition =>
  id !== undefined && `${column} = ${table.ids(column, [id])}`;

const hasText = ({ flavour }: Schema, table: Table, column: string, text: string | undefined): Condition =>
  text !== undefined && `${column} = ${flavour.quote(shortForm(table.column(column), text))}`;

interface Question {
  readonly table: Table;
  readonly columns: string;
  readonly conditions: readonly Condition[];
  readonly order: string;
}

async function pageOf(
  send: Send,
  { table, columns, conditions, order }: Question,
  page: PageRequest,
): Promise<{ items: Rows; total: number }> {
  const from = `FROM ${table.name} WHERE ${conditions.filter(Boolean).join(' AND ') || '1 = 1'}`;
  const [items = [], count] = await send([
    `SELECT ${columns} ${from} ORDER BY ${order} LIMIT ${Number(page.limit)} OFFSET ${Number(page.offset)}`,
    `SELECT COUNT(*) ${from}`,
  ]);
  return { items, total: Number(count?.[0]?.[0]) };
}

export async function listTransactions(
  schema: Schema,
  send: Send,
  filter: TransactionFilter,
  page: PageRequest,
): Promise<Page<Transaction>> {
  const { global: table, flavour } = schema;
  const conditions = [
    hasText(schema, table, 'xid', filter.xid),
    hasText(schema, table, 'application_id', filter.applicationId),
    hasText(schema, table, 'transaction_service_group', filter.group),
    hasText(schema, table, 'transaction_name', filter.name),
    filter.statuses && `status IN (${[-1, ...filter.statuses.map(Number)]})`,
    comparing('begin_time >=', filter.beganFromMs),
    comparing('begin_time <=', filter.beganToMs),
  ];
  const question = { table, columns: table.outputs(GLOBAL_COLUMNS), conditions, order: 'begin_time, xid' };
  const { items, total } = await pageOf(send, question, page);
  const xids = items.map(([xid]) => flavour.quote(textOf(xid)));
  const [slots = [], details = []] = await sendGroups(send, [
    selectSlots(schema, xids, true),
    selectDetails(schema, xids, true),
  ]);
  return { items: Array.from(imagesOf(items, slots, details).values(), snapshotOf), total };
}

/** Before Seata 1.5, `lock_table` has no index on the xid. */
async function isOfBranches(schema: Schema, send: Send, xid = ''): Promise<Condition> {
  const { branch, lock } = schema;
  const [rows = []] = await send([
    `SELECT ${branch.outputs('branch_id')} FROM ${branch.by('xid')} WHERE ${hasText(schema, branch, 'xid', xid)}`,
  ]);
  const ids = rows.map(([id]) => BigInt(textOf(id)));
  return ids.length === 0 ? '1 = 0' : `branch_id IN (${lock.ids('branch_id', ids)})`;
}

export async function listLocks(
  schema: Schema,
  send: Send,
  filter: LockFilter,
  page: PageRequest,
): Promise<Page<RowLock>> {
  const table = schema.lock;
  const conditions = [
    hasText(schema, table, 'xid', filter.xid),
    hasText(schema, table, 'resource_id', filter.resourceId),
    hasText(schema, table, 'table_name', filter.table),
    hasText(schema, table, 'pk', filter.pk),
    hasId(table, 'transaction_id', filter.transactionId),
    hasId(table, 'branch_id', filter.branchId),
    filter.orphaned && isGone(schema, `${table.name}.xid`),
    filter.withoutScan && table.foundBy === 'branch_id' && (await isOfBranches(schema, send, filter.xid)),
  ];
  const { items, total } = await pageOf(
    send,
    { table, columns: lockColumns(schema), conditions, order: 'row_key' },
    page,
  );
  const locks = items.map(lockOf);
  const whole = await wholeRowsOf(schema, send, locks);
  return { items: locks.map((held) => ({ ...held, row: whole.get(held.row.key) ?? held.row })), total };
}

export async function census({ global }: Schema, ask: Ask): Promise<StatusCount[]> {
  const rows = await ask(`SELECT status, COUNT(*), MIN(begin_time) FROM ${global.name} GROUP BY status`);
  return rows.map(([status, count, oldest]) => ({
    status: Number(status) as GlobalStatus,
    count: Number(count),
    oldestBeginTimeMs: Number(oldest),
  }));
}

/** By stored key, for those of `locks` whose columns hold short forms. */
async function wholeRowsOf(
  { lock, detail, flavour }: Schema,
  send: Send,
  locks: readonly RowLock[],
): Promise<Map<string, Row>> {
  const shortened = locks.filter(({ row }) => rowOf(row.resourceId, row.table, row.pk).key !== row.key);
  const xids = [...new Set(shortened.map(({ xid }) => flavour.quote(xid)))];
  const wanted = new Set(shortened.map(({ row }) => row.key));
  const rows = new Map<string, Row>();
  for (const [body] of (
    await send(listed(detail.select('body', 'xid'), xids, `) AND item LIKE '${ROWS_ITEM}%'`))
  ).flat()) {
    for (const [resourceId, table, pk] of JSON.parse(textOf(body))) {
      const row = rowOf(resourceId, table, pk);
      const stored = storedKeyOf(lock.column('row_key'), row.key);
      if (wanted.has(stored)) rows.set(stored, row);
    }
  }
  return rows;
}
