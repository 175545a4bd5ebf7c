// Hashes as the scripts return them. A field that is missing is `false`: Java's writes can be partial.

import { type BranchStatus, BranchType, GlobalStatus } from '../../codec/enums.js';
import type { Branch, Moved, RowLock, Transaction } from '../contract.js';
import type { Row } from '../rows.js';

type Field = string | false;

export type StoredGlobal = readonly [
  xid: string,
  status: Field,
  gmtModified: Field,
  beginTime: Field,
  timeout: Field,
  reason: Field,
  applicationId: Field,
  group: Field,
  name: Field,
];

type StoredBranch = readonly [id: string, type: Field, status: Field, resourceId: Field, clientId: Field, data: Field];

export type StoredLock = readonly [xid: string, branchId: Field, status: Field, ...row: Field[]];

/** A transaction and its branches, or the byte that remembers its outcome. */
export type FoundReply = readonly [moved: boolean, global: StoredGlobal | number, ...branches: StoredBranch[]];

/** What follows the last colon of an xid names its hash. The scripts then compare the whole xid. */
export const idOf = (xid: string): string => xid.slice(xid.lastIndexOf(':') + 1);

export const outcomeOf = (byte: number): GlobalStatus => (byte || GlobalStatus.Finished) as GlobalStatus;

export const transactionOf = (global: StoredGlobal, branches: readonly Branch[] = []): Transaction => ({
  xid: global[0],
  status: Number(global[1]) as GlobalStatus,
  applicationId: global[6] || '',
  group: global[7] || '',
  name: global[8] || '',
  beginTimeMs: Number(global[3]),
  timeoutMs: Number(global[4]),
  reason: global[5] || '',
  branches,
});

function branchOf([id, typeName, status, resourceId, clientId, data]: StoredBranch): Branch {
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
  const global = reply[1];
  if (typeof global === 'number') return { moved: false, status: outcomeOf(global), transaction: undefined };
  const transaction = transactionOf(global, (reply.slice(2) as StoredBranch[]).map(branchOf));
  return { moved: reply[0], status: transaction.status, transaction };
}

export const lockOf = (row: Row, [xid, branchId, status]: StoredLock): RowLock => ({
  row,
  xid,
  branchId: BigInt(branchId || 0),
  rollingBack: status === '1',
});
