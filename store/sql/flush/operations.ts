import { type BranchStatus, GlobalStatus } from '../../../codec/enums.js';
import type { Branch, Transaction, Transition } from '../../contract.js';
import type { Row } from '../../rows.js';

/** A call of the store contract, waiting for its flush. */
export type Operation =
  | { readonly kind: 'begin'; readonly xid: string; readonly transaction: Transaction }
  | { readonly kind: 'add'; readonly xid: string; readonly branch: Branch; readonly rows: readonly Row[] }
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
  | { readonly kind: 'read' | 'status' | 'claim' | 'release'; readonly xid: string }
  | { readonly kind: 'holders'; readonly xid?: undefined; readonly rows: readonly Row[] }
  | { readonly kind: 'unlock'; readonly xid: string; readonly rows: readonly [Row] };

export type OperationOf<Kind extends Operation['kind']> = Extract<Operation, { kind: Kind }>;

const NO_ROWS: readonly Row[] = [];

export const rowsOf = (operation: Operation): readonly Row[] => ('rows' in operation ? operation.rows : NO_ROWS);

export const onlyReads = ({ kind }: Operation): boolean => kind === 'read' || kind === 'status' || kind === 'holders';

/** Whether it may free or mark rows that it does not name. */
export const changesHeldRows = (operation: Operation): boolean =>
  operation.kind === 'move' ? operation.transition.rows !== 'keep' : operation.kind.startsWith('finish');

/** No client waits for these: a committing TM has had its answer. A saga's report, which can end it from Begin, has not. */
export const isCleanUp = (operation: Operation): boolean =>
  operation.kind === 'release' ||
  (operation.kind === 'finish' &&
    operation.transition.to === GlobalStatus.Committed &&
    !operation.transition.from.includes(GlobalStatus.Begin));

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
    default:
      return OPERATION_BYTES + rowsOf(operation).length * ROW_BYTES;
  }
}
