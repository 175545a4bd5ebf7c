// Hashes as the scripts return them. A field that is missing is `false`: Java's writes can be partial.

import { type BranchStatus, BranchType, GlobalStatus } from '../../codec/enums.js';
import type { Branch, Moved, RowLock, Transaction } from '../contract.js';
import type { Row } from '../rows.js';
import { listOf } from './link.js';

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
  | { readonly global: StoredGlobal; readonly branches: readonly StoredBranch[]; readonly moved?: true }
  | { readonly global?: undefined; readonly outcome: number };

/** What follows the last colon of an xid names its hash. The scripts then compare the whole xid. */
export const idOf = (xid: string): string => xid.slice(xid.lastIndexOf(':') + 1);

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
