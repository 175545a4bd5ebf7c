// Reading transactions and locks from their rows.

import { BranchStatus, BranchType, GlobalStatus } from '../../codec/enums.js';
import type { Branch, RowLock, Transaction } from '../contract.js';
import { type Cell, listed, type Rows, textOf } from './flavour.js';
import { type Detail, fits, wholeOf } from './schema/fitting.js';
import { hasLockStatus, type Schema } from './schema/schema.js';

export const GLOBAL_COLUMNS = 'xid,status,timeout,begin_time,application_id,transaction_service_group,transaction_name';
export const REASON_ITEM = 'reason';
/** Starts the items that hold the whole names of locked rows, which only operators read. */
export const ROWS_ITEM = 'rows.';

/**
 * In `resource_group_id`, which Seata leaves empty: Verdict wrote or has read this branch. A Java node can slip one in
 * after the decision. Finishing leaves that behind, and the janitor has it told the outcome.
 */
export const SEEN = 'verdict';

const S = GlobalStatus;
const ROLLBACK_STATUSES = [
  ...[S.Rollbacking, S.RollbackRetrying, S.TimeoutRollbacking, S.TimeoutRollbackRetrying],
  ...[S.RollbackFailed, S.TimeoutRollbackFailed, S.RollbackRetryTimeout, S.StopRollbackOrRollbackRetry],
];

/** A branch's place in its transaction. */
export interface Slot {
  readonly branchId: bigint;
  /** `gmt_create`, in microseconds. */
  readonly stamp: number;
  /** Absent if only the place was read. */
  branch: Branch | undefined;
  /** It was read whole, and lacks the mark `SEEN`. */
  unseen: boolean;
}

/** If only its status was read, the other fields are blank. */
export interface Entry extends Omit<Transaction, 'status' | 'reason' | 'branches'> {
  status: GlobalStatus;
  reason: string;
  slots: Slot[];
}

export function snapshotOf(entry: Entry): Transaction {
  const { xid, status, applicationId, group, name, beginTimeMs, timeoutMs, reason } = entry;
  const branches = entry.slots.map(({ branch }) => branch as Branch);
  return { xid, status, applicationId, group, name, beginTimeMs, timeoutMs, reason, branches };
}

/** An xid that the table cannot hold is in no table, and must not be put in a statement. */
export const isStorableXid = ({ global }: Schema, xid: string): boolean => fits(global.column('xid'), xid);

export function selectSlots({ branch, flavour }: Schema, quotedXids: readonly string[], whole: boolean): string[] {
  const rest = whole ? ',branch_type,status,resource_id,client_id,application_data,resource_group_id' : '';
  return listed(branch.select(`xid,branch_id,${flavour.micros('gmt_create')}${rest}`, 'xid'), quotedXids, ')');
}

export const selectDetails = ({ detail }: Schema, quotedXids: readonly string[]): string[] =>
  listed(detail.select('xid,item,body', 'xid'), quotedXids, `) AND item NOT LIKE '${ROWS_ITEM}%'`);

type Details = ReadonlyMap<string, Detail> | undefined;

function restore(details: Details, item: string, cell: Cell | undefined, branchId?: bigint): string {
  const stored = textOf(cell);
  if (details === undefined) return stored;
  return wholeOf(stored, details.get(branchId === undefined ? item : `${branchId}.${item}`)) ?? stored;
}

function branchOf(branchId: bigint, row: readonly Cell[], details: Details): Branch {
  const type = restore(details, 'branch_type', row[3], branchId) as keyof typeof BranchType;
  return {
    branchId,
    type: BranchType[type] ?? BranchType.AT,
    status: Number(row[4] ?? BranchStatus.Unknown) as BranchStatus,
    resourceId: restore(details, 'resource_id', row[5], branchId),
    clientId: restore(details, 'client_id', row[6], branchId),
    applicationData: restore(details, 'application_data', row[7], branchId),
  };
}

const inOrder = (a: Slot, b: Slot): number => a.stamp - b.stamp || (a.branchId < b.branchId ? -1 : 1);

/** By exact xid, whatever the collation matched. */
export function entriesOf(globals: Rows, slots: Rows, detailRows: Rows): Map<string, Entry> {
  const allDetails = new Map<Cell | undefined, Map<string, Detail>>();
  for (const [xid, item, body] of detailRows) {
    allDetails.set(xid, (allDetails.get(xid) ?? new Map()).set(item, JSON.parse(textOf(body))));
  }
  const entries = new Map<string, Entry>();
  for (const row of globals) {
    const xid = textOf(row[0]);
    const details = allDetails.get(xid);
    entries.set(xid, {
      xid,
      status: Number(row[1]) as GlobalStatus,
      timeoutMs: Number(row[2]),
      beginTimeMs: Number(row[3]),
      applicationId: restore(details, 'application_id', row[4]),
      group: restore(details, 'transaction_service_group', row[5]),
      name: restore(details, 'transaction_name', row[6]),
      reason: (details && wholeOf(textOf(row[1]), details.get(REASON_ITEM))) ?? '',
      slots: [],
    });
  }
  for (const row of slots) {
    const branchId = BigInt(row[1] as string);
    const branch = row.length > 3 ? branchOf(branchId, row, allDetails.get(row[0])) : undefined;
    entries
      .get(row[0] as string)
      ?.slots.push({ branchId, stamp: Number(row[2]), branch, unseen: branch !== undefined && row[8] !== SEEN });
  }
  for (const { slots } of entries.values()) if (slots.length > 1) slots.sort(inOrder);
  return entries;
}

export function lockColumns(schema: Schema): string {
  const { global, lock } = schema;
  const rollingBack = hasLockStatus(schema)
    ? 'status'
    : `(SELECT COUNT(*) FROM ${global.name} g WHERE g.xid = ${lock.name}.xid AND g.status IN (${ROLLBACK_STATUSES}))`;
  return `row_key,xid,branch_id,${rollingBack},resource_id,table_name,pk`;
}

/** With the row as it is stored. */
export const lockOf = ([key, xid, branchId, rollingBack, resourceId, table, pk]: readonly Cell[]): RowLock => ({
  row: { key: textOf(key), resourceId: textOf(resourceId), table: textOf(table), pk: textOf(pk) },
  xid: textOf(xid),
  branchId: BigInt(branchId ?? 0),
  rollingBack: Number(rollingBack) === 1,
});
