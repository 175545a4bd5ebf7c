// What the operations of one flush work on. It is either read from the tables, or what this node expects them to hold.

import type { GlobalStatus } from '../../../codec/enums.js';
import type { RowLock } from '../../contract.js';
import type { Row } from '../../rows.js';
import type { Image } from '../images.js';
import { otherKeyOf, storedKeyOf } from '../schema/fitting.js';
import type { Schema } from '../schema/schema.js';
import { type Operation, rowsOf } from './operations.js';

/** A row, with the key under which `lock_table` holds it. */
export interface KeyedRow {
  readonly row: Row;
  readonly stored: string;
  /** As `LockTable.identityOf`. */
  readonly identity: string;
  /** The identity of the other form in which it may be stored, if there is one. */
  readonly otherIdentity: string | undefined;
}

export const NO_XIDS: ReadonlySet<string> = new Set();

export interface View {
  /** The transactions whose rows somebody else is holding. Nothing is known of them, and their operations must wait. */
  readonly busy: ReadonlySet<string>;
  readonly images: Map<string, Image>;
  /** Of transactions that have no image: those whose status alone was read, and those that have ended. */
  readonly statuses: Map<string, GlobalStatus>;
  /** The rows that each operation names. */
  readonly rows: ReadonlyMap<Operation, readonly KeyedRow[]>;
  /** The locks on those rows, by identity, each with its key as stored. */
  readonly locks: Map<string, RowLock>;
  /** Locks whose key the collation takes for one that was asked for. Only a flush of one operation has any. */
  readonly lookalikes: readonly RowLock[];
  /** Where only `row_key` is indexed: the stored keys of the locks that these transactions hold. */
  readonly heldKeys: ReadonlyMap<string, readonly string[]>;
  /** The holders of live leases. */
  readonly leases: ReadonlyMap<string, string>;
  /** The database's local time, or a little before. */
  readonly nowMicros: number;
}

export function keyRows({ lock }: Schema, operations: readonly Operation[]): View['rows'] {
  const column = lock.column('row_key');
  const keyed = (row: Row): KeyedRow => {
    const stored = storedKeyOf(column, row.key);
    const other = otherKeyOf(column, row.key, stored);
    return { row, stored, identity: lock.identityOf(stored), otherIdentity: other && lock.identityOf(other) };
  };
  const rows = new Map<Operation, KeyedRow[]>();
  for (const operation of operations) {
    if (rowsOf(operation).length > 0) rows.set(operation, rowsOf(operation).map(keyed));
  }
  return rows;
}
