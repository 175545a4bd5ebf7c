// Transactions, branches and rows as the history keeps them: masked, and in an ordinary event of a bounded size.

import { BranchStatus, BranchType, GlobalStatus, nameOf } from '../../../codec/enums.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import type { Branch, Page, RowLock, Transaction } from '../../../store/contract.js';
import type { HistoryEvent, RecordedBranch, RecordedRow } from '../../../store/history/events.js';

const TEXT_CHARS_MAX = 1000;
const BRANCHES_PER_EVENT_MAX = 20;
export const FIRST_ROWS = { offset: 0, limit: 20 };

export const clip = (text: string): string =>
  text.length > TEXT_CHARS_MAX ? `${text.slice(0, TEXT_CHARS_MAX)}…` : text;

export const clipMasked = (text: string): string => clip(maskSecrets(text));

/** What every event says of its transaction. */
export function subjectOf(
  xid: string,
  status: GlobalStatus,
  transaction: Transaction | undefined,
): Pick<HistoryEvent, 'xid' | 'status' | 'applicationId' | 'name' | 'beginTimeMs'> {
  return {
    xid: clip(xid),
    status: nameOf(GlobalStatus, status),
    applicationId: transaction && clip(transaction.applicationId),
    name: transaction && clip(transaction.name),
    beginTimeMs: transaction?.beginTimeMs,
  };
}

export const recordedBranch = ({ branchId, type, status, resourceId, clientId }: Branch): RecordedBranch => ({
  branchId: `${branchId}`,
  type: nameOf(BranchType, type),
  status: nameOf(BranchStatus, status),
  resourceId: clipMasked(resourceId),
  clientId: clip(clientId),
});

export const recordedRow = ({ row, branchId }: RowLock): RecordedRow => ({
  resourceId: clipMasked(row.resourceId),
  table: row.table,
  pk: row.pk,
  branchId: `${branchId}`,
});

export const withBranches = (event: HistoryEvent, branches: readonly Branch[]): HistoryEvent => ({
  ...event,
  branches: branches.slice(0, BRANCHES_PER_EVENT_MAX).map(recordedBranch),
  omitted: Math.max(0, branches.length - BRANCHES_PER_EVENT_MAX) || undefined,
});

/** `locks` is the page `FIRST_ROWS`. */
export const withRows = (event: HistoryEvent, { items, total }: Page<RowLock>): HistoryEvent => ({
  ...event,
  rows: items.map(recordedRow).map((row) => ({ ...row, table: clip(row.table), pk: clip(row.pk) })),
  omitted: (event.omitted ?? 0) + total - items.length || undefined,
});
