// What the scripts take and return. A field that is missing from a hash is `false`: Java's writes can be partial.

import { type BranchStatus, BranchType, GlobalStatus } from '../../codec/enums.js';
import type { Branch, Moved, RowLock, Transaction } from '../contract.js';
import type { Row } from '../rows.js';
import { listOf } from './link.js';
import type { Operation } from './operation.js';

type Field = string | false;

export interface StoredGlobal {
  readonly xid: string;
  readonly status: Field;
  readonly beginTime: Field;
  readonly timeout: Field;
  readonly reason: Field;
  readonly applicationId: Field;
  readonly group: Field;
  readonly name: Field;
}

interface StoredBranch {
  readonly id: string;
  readonly type: Field;
  readonly status: Field;
  readonly resourceId: Field;
  readonly clientId: Field;
  readonly data: Field;
}

export interface StoredLock {
  readonly xid: string;
  readonly branchId: Field;
  readonly status: Field;
}

/** A transaction and its branches, or the byte that remembers its outcome. */
export type FoundReply =
  | {
      readonly global: StoredGlobal;
      readonly branches: readonly StoredBranch[];
      readonly moved?: true;
      readonly hasRowsLeft?: true;
    }
  | { readonly global?: undefined; readonly outcome: number };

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

export const transactionOf = (global: StoredGlobal, branches: readonly Branch[] = []): Transaction => ({
  xid: global.xid,
  status: Number(global.status) as GlobalStatus,
  applicationId: global.applicationId || '',
  group: global.group || '',
  name: global.name || '',
  beginTimeMs: Number(global.beginTime),
  timeoutMs: Number(global.timeout),
  reason: global.reason || '',
  branches,
});

function branchOf({ id, type: typeName, status, resourceId, clientId, data }: StoredBranch): Branch {
  const type = BranchType[typeName as keyof typeof BranchType];
  if (typeof type !== 'number') throw new Error(`branch ${id} has the unknown type ${typeName}`);
  return {
    branchId: BigInt(id),
    type,
    status: Number(status) as BranchStatus,
    resourceId: resourceId || '',
    clientId: clientId || '',
    applicationData: data || '',
  };
}

export function movedOf(reply: FoundReply): Moved {
  if (reply.global === undefined) return { moved: false, status: outcomeOf(reply.outcome), transaction: undefined };
  const transaction = transactionOf(reply.global, listOf(reply.branches).map(branchOf));
  return { moved: reply.moved ?? false, status: transaction.status, transaction };
}

export const lockOf = (row: Row, { xid, branchId, status }: StoredLock): RowLock => ({
  row,
  xid,
  branchId: BigInt(branchId || 0),
  rollingBack: status === '1',
});
