import type { BranchStatus } from '../../../codec/enums.js';
import type { Branch, Transaction, Transition } from '../../contract.js';
import type { Row } from '../../rows.js';

/** A row, with the key under which `lock_table` holds it. */
export interface KeyedRow {
  readonly row: Row;
  readonly stored: string;
}

/** A call of the store contract, waiting for its flush. */
export type Operation =
  | { readonly kind: 'begin'; readonly xid: string; readonly transaction: Transaction }
  | { readonly kind: 'add'; readonly xid: string; readonly branch: Branch; readonly rows: readonly KeyedRow[] }
  | {
      readonly kind: 'report';
      readonly xid: string;
      readonly branchId: bigint;
      readonly status: BranchStatus;
      readonly data: string;
    }
  | {
      readonly kind: 'move';
      readonly xid: string;
      readonly transition: Transition;
      readonly nowMs: number;
      readonly reason: string;
    }
  | { readonly kind: 'finish-branch'; readonly xid: string; readonly branchId: bigint }
  | { readonly kind: 'finish'; readonly xid: string; readonly transition: Transition }
  | { readonly kind: 'read' | 'claim' | 'release'; readonly xid: string }
  | { readonly kind: 'holders'; readonly rows: readonly KeyedRow[] }
  | { readonly kind: 'unlock'; readonly xid: string; readonly rows: readonly [KeyedRow] };

export type OperationOf<Kind extends Operation['kind']> = Extract<Operation, { kind: Kind }>;

const OPERATION_BYTES = 200;
const ROW_BYTES = 400;

/** Roughly the bytes of SQL that it takes. */
export function weigh(operation: Operation): number {
  switch (operation.kind) {
    case 'begin':
      return OPERATION_BYTES + operation.transaction.name.length;
    case 'add':
      return OPERATION_BYTES + operation.branch.applicationData.length + operation.rows.length * ROW_BYTES;
    case 'report':
      return OPERATION_BYTES + operation.data.length;
    case 'holders':
      return OPERATION_BYTES + operation.rows.length * ROW_BYTES;
    default:
      return OPERATION_BYTES;
  }
}
