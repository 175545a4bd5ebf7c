// What the scripts take and return. A field that is missing from a hash is `false`: Java's writes can be partial.

import { type BranchStatus, BranchType, GlobalStatus } from '../../codec/enums.js';
import type { Branch, Moved, RowLock, Transaction } from '../contract.js';
import type { Row } from '../rows.js';
import { listOf } from './link.js';
import type { Operation } from './operation.js';

type Field = string | false;

export type StoredGlobal = readonly [
  xid: string,
  status: Field,
  reason: Field,
  beginTime: Field,
  timeout: Field,
  applicationId: Field,
  group: Field,
  name: Field,
];

/** Without an id, the branch is listed but not there. */
type StoredBranch = readonly [id: Field, type: Field, status: Field, resourceId: Field, clientId: Field, data: Field];

export interface StoredLock {
  readonly xid: string;
  readonly branchId: Field;
  readonly status: Field;
}

/** A transaction and its branches, or the byte that remembers its outcome. */
export type FoundReply =
  readonly [global: StoredGlobal, branches: readonly StoredBranch[], moved: boolean | 'rows-left'] | number;

export type AddBranchReply =
  | true
  | { readonly kind: 'gone' | 'closed'; readonly status: number }
  | { readonly kind: 'conflict'; readonly row: number; readonly lock: StoredLock };

export interface FlushRequest {
  readonly run: string;
  /** The number of its first operation. */
  readonly first: number;
  /** The number of the last operation that must have been applied before. */
  readonly after: number;
  readonly isRepeat: boolean;
  readonly refusal: string | false;
  readonly retentionMs: string;
  readonly operations: readonly Operation[];
}

export interface FlushReply {
  readonly position: string;
  /** Fewer than the operations, if the flush ended early. */
  readonly results: readonly unknown[];
}

export const outcomeOf = (byte: number): GlobalStatus => (byte || GlobalStatus.Finished) as GlobalStatus;

export function transactionOf(global: StoredGlobal, branches: readonly Branch[] = []): Transaction {
  const [xid, status, reason, beginTime, timeout, applicationId, group, name] = global;
  return {
    xid,
    status: Number(status) as GlobalStatus,
    applicationId: applicationId || '',
    group: group || '',
    name: name || '',
    beginTimeMs: Number(beginTime),
    timeoutMs: Number(timeout),
    reason: reason || '',
    branches,
  };
}

function branchesOf(stored: readonly StoredBranch[]): Branch[] {
  const branches: Branch[] = [];
  for (const [id, typeName, status, resourceId, clientId, data] of listOf(stored)) {
    if (id === false) continue;
    const type = BranchType[typeName as keyof typeof BranchType];
    if (typeof type !== 'number') throw new Error(`branch ${id} has the unknown type ${typeName}`);
    branches.push({
      branchId: BigInt(id),
      type,
      status: Number(status) as BranchStatus,
      resourceId: resourceId || '',
      clientId: clientId || '',
      applicationData: data || '',
    });
  }
  return branches;
}

export function movedOf(reply: FoundReply): Moved {
  if (typeof reply === 'number') return { moved: false, status: outcomeOf(reply), transaction: undefined };
  const [global, branches, moved] = reply;
  const transaction = transactionOf(global, branchesOf(branches));
  return { moved: moved !== false, status: transaction.status, transaction };
}

export const lockOf = (row: Row, { xid, branchId, status }: StoredLock): RowLock => ({
  row,
  xid,
  branchId: BigInt(branchId || 0),
  rollingBack: status === '1',
});
