// Reading transactions and locks from their rows.

import { BranchStatus, BranchType, GlobalStatus } from '../../codec/enums.js';
import type { Branch, RowLock, Transaction } from '../contract.js';
import { type Detail, fits, wholeOf } from './schema/fitting.js';
import type { Schema } from './schema/schema.js';
import { append, type Cell, listed, type Rows, textOf } from './statements.js';

export const GLOBAL_COLUMNS = 'xid,status,timeout,begin_time,application_id,transaction_service_group,transaction_name';
export const REASON_ITEM = 'reason';
/** Starts the items that hold the whole names of locked rows, which only operators read. */
export const ROWS_ITEM = 'rows.';
/** Starts the items that list the rows which a branch asked for and its transaction held already. */
export const REPEATS_ITEM = 'again.';

/**
 * In `resource_group_id`, which Seata leaves empty: Verdict wrote this branch. A Java node can slip one in after the
 * decision. Finishing leaves that behind, and the janitor has it told the outcome.
 */
export const OURS = 'verdict';
/** The same for an AT branch whose repeated rows are listed. The first release lists none, and writes `OURS` over this. */
export const OURS_WITH_REPEATS = 'verdict.2';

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
  readonly isAt: boolean;
  /** Absent if only the place was read. */
  branch: Branch | undefined;
  /** Verdict wrote it, or this node's coordinator has been shown it. */
  isKnown: boolean;
}

/** A branch that may have changed rows which an earlier branch holds. */
export interface Repeater {
  readonly slot: Slot;
  /** Their identities in `lock_table`. Absent if the node that added the branch kept no list. */
  readonly rows: readonly string[] | undefined;
}

/** What the tables hold of one transaction. */
export interface Image extends Omit<Transaction, 'status' | 'reason' | 'branches'> {
  status: GlobalStatus;
  reason: string;
  /** In order. */
  slots: Map<bigint, Slot>;
  lastStamp: number;
  /** In order. Some may have been finished since. */
  repeaters: Repeater[];
  mayHoldRows: boolean;
  hasDetails: boolean;
  /** Its branches were read after it left Begin, so no more can bring rows. */
  isSettled: boolean;
}

export function newImage(transaction: Omit<Transaction, 'branches'>): Image {
  const { xid, status, applicationId, group, name, beginTimeMs, timeoutMs, reason } = transaction;
  // Spelled out, so that all images have one shape for V8.
  return {
    xid,
    status,
    applicationId,
    group,
    name,
    beginTimeMs,
    timeoutMs,
    reason,
    slots: new Map(),
    lastStamp: 0,
    repeaters: [],
    mayHoldRows: false,
    hasDetails: false,
    isSettled: false,
  };
}

export function snapshotOf(image: Image): Transaction {
  const { xid, status, applicationId, group, name, beginTimeMs, timeoutMs, reason } = image;
  const branches: Branch[] = [];
  for (const { branch } of image.slots.values()) branches.push(branch as Branch);
  return { xid, status, applicationId, group, name, beginTimeMs, timeoutMs, reason, branches };
}

/** An xid that the table cannot hold is in no table, and must not be put in a statement. */
export const isStorableXid = ({ global }: Schema, xid: string): boolean => fits(global.column('xid'), xid);

const PLACE_CELLS = 5;

/** Unless `whole`, only the branches' places. */
export function selectSlots({ branch, flavour }: Schema, quotedXids: readonly string[], whole: boolean): string[] {
  if (quotedXids.length === 0) return [];
  const rest = whole ? ',status,resource_id,client_id,application_data' : '';
  const columns = `${flavour.micros('gmt_create')},${branch.outputs(`xid,branch_id,branch_type,resource_group_id${rest}`)}`;
  return listed(branch.select(columns, 'xid'), quotedXids, ')');
}

/** An item that is not needed comes without its body, which shows that there is something to delete. */
export function selectDetails({ detail }: Schema, quotedXids: readonly string[], whole: boolean): string[] {
  const unneeded = `item LIKE '${ROWS_ITEM}%'${whole ? '' : ` OR item LIKE '%.application_data'`}`;
  return listed(detail.select(`xid,item,CASE WHEN ${unneeded} THEN NULL ELSE body END`, 'xid'), quotedXids, ')');
}

/** One transaction's details, parsed, by item. */
type Details = ReadonlyMap<string, unknown> | undefined;

function detailsByXid(rows: Rows): Map<string, Details> {
  const all = new Map<string, Map<string, unknown>>();
  for (const [xid, item, body] of rows) {
    const details = all.get(textOf(xid)) ?? new Map<string, unknown>();
    all.set(textOf(xid), details.set(textOf(item), body === null ? undefined : JSON.parse(textOf(body))));
  }
  return all;
}

function restore(details: Details, item: string, cell: Cell | undefined, branchId?: bigint): string {
  const stored = textOf(cell);
  if (details === undefined) return stored;
  const detail = details.get(branchId === undefined ? item : `${branchId}.${item}`) as Detail | undefined;
  return wholeOf(stored, detail) ?? stored;
}

function repeatsOf(details: Details, branchId: bigint): string[] {
  const parts: string[][] = [];
  while (details?.has(`${REPEATS_ITEM}${branchId}.${parts.length}`)) {
    parts.push(details.get(`${REPEATS_ITEM}${branchId}.${parts.length}`) as string[]);
  }
  return parts.flat();
}

export const inOrder = (a: Slot, b: Slot): number => a.stamp - b.stamp || Number(a.branchId - b.branchId);

function fill(image: Image, rows: readonly (readonly Cell[])[], details: Details): void {
  const slots: Slot[] = [];
  const repeaters: Repeater[] = [];
  for (const row of rows) {
    const branchId = BigInt(textOf(row[2]));
    const typeName = restore(details, 'branch_type', row[3], branchId) as keyof typeof BranchType;
    const [type, mark, isWhole] = [BranchType[typeName] ?? BranchType.AT, textOf(row[4]), row.length > PLACE_CELLS];
    const branch = isWhole
      ? {
          branchId,
          type,
          status: Number(row[5] ?? BranchStatus.Unknown) as BranchStatus,
          resourceId: restore(details, 'resource_id', row[6], branchId),
          clientId: restore(details, 'client_id', row[7], branchId),
          applicationData: restore(details, 'application_data', row[8], branchId),
        }
      : undefined;
    const isKnown = isWhole || mark.startsWith(OURS) || image.slots.get(branchId)?.isKnown === true;
    const slot = { branchId, stamp: Number(row[0]), isAt: type === BranchType.AT, branch, isKnown };
    slots.push(slot);
    if (!slot.isAt) continue;
    const repeats = mark === OURS_WITH_REPEATS ? repeatsOf(details, branchId) : undefined;
    if (repeats?.length !== 0) repeaters.push({ slot, rows: repeats });
  }
  image.slots = new Map();
  for (const slot of slots.sort(inOrder)) image.slots.set(slot.branchId, slot);
  image.lastStamp = slots.at(-1)?.stamp ?? 0;
  image.repeaters = repeaters.sort((a, b) => inOrder(a.slot, b.slot));
  image.mayHoldRows = slots.some(({ isAt }) => isAt);
  image.hasDetails = details !== undefined;
  image.isSettled = image.status !== GlobalStatus.Begin;
}

function fillAll(images: Iterable<Image>, slotRows: Rows, details: ReadonlyMap<string, Details>): void {
  const slots = new Map<string, (readonly Cell[])[]>();
  for (const row of slotRows) append(slots, textOf(row[1]), row);
  for (const image of images) fill(image, slots.get(image.xid) ?? [], details.get(image.xid));
}

/** Replaces the images' branches with those that were read. */
export const fillImages = (images: Iterable<Image>, slotRows: Rows, detailRows: Rows): void =>
  fillAll(images, slotRows, detailsByXid(detailRows));

/** By exact xid, whatever the collation matched. `earlier` gives the image that this node had before, if any. */
export function imagesOf(
  globals: Rows,
  slotRows: Rows,
  detailRows: Rows,
  earlier?: (xid: string) => Image | undefined,
): Map<string, Image> {
  const allDetails = detailsByXid(detailRows);
  const images = new Map<string, Image>();
  for (const row of globals) {
    const xid = textOf(row[0]);
    const details = allDetails.get(xid);
    const image = newImage({
      xid,
      status: Number(row[1]) as GlobalStatus,
      timeoutMs: Number(row[2]),
      beginTimeMs: Number(row[3]),
      applicationId: restore(details, 'application_id', row[4]),
      group: restore(details, 'transaction_service_group', row[5]),
      name: restore(details, 'transaction_name', row[6]),
      reason: wholeOf(textOf(row[1]), details?.get(REASON_ITEM) as Detail | undefined) ?? '',
    });
    image.slots = earlier?.(xid)?.slots ?? image.slots;
    images.set(xid, image);
  }
  fillAll(images.values(), slotRows, allDetails);
  return images;
}

export function lockColumns({ global, lock, flavour }: Schema): string {
  const holder = flavour.comparable(`${lock.name}.xid`, global.column('xid'));
  const rollingBack = lock.hasStatus
    ? 'status'
    : `(SELECT COUNT(*) FROM ${global.name} g WHERE g.xid = ${holder} AND g.status IN (${ROLLBACK_STATUSES}))`;
  return `${rollingBack},${lock.outputs('row_key,xid,branch_id,resource_id,table_name,pk')}`;
}

/** With the row as it is stored. */
export const lockOf = ([rollingBack, key, xid, branchId, resourceId, table, pk]: readonly Cell[]): RowLock => ({
  row: { key: textOf(key), resourceId: textOf(resourceId), table: textOf(table), pk: textOf(pk) },
  xid: textOf(xid),
  branchId: /^\d+$/.test(textOf(branchId)) ? BigInt(textOf(branchId)) : 0n,
  rollingBack: Number(rollingBack) === 1,
});
