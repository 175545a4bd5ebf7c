// What this node expects the tables to hold: the transactions and locks that its own flushes last saw or wrote.
// Any of it may be out of date or forgotten, since the database checks whatever a flush relies on.

import type { Clock } from '../../base/runtime.js';
import type { RowLock } from '../../contract.js';
import type { Image } from '../images.js';
import type { Changes } from './changes.js';
import type { View } from './view.js';

const IMAGE_BYTES_MAX = 16 * 2 ** 20;
const LOCKS_MAX = 20_000;
const ROWS_PER_TRANSACTION_MAX = 1000;
const KEY_CHARS_MAX = 512;
/** Estimates of the memory that each takes. */
const [IMAGE_BYTES, SLOT_BYTES, REPEAT_BYTES] = [700, 150, 200];

export interface Expected {
  readonly image: Image;
  /** The keys of its rows in `locks`. */
  readonly rowKeys: Set<string>;
  /** The lowest and highest id among the branches that this node added. No other node's lies between them. */
  ownIds: [bigint, bigint] | undefined;
  /** A flush that failed has changed the image, so the next must read the tables. */
  isDoubted: boolean;
  repeats: number;
  bytes: number;
}

const NO_KEYS: ReadonlySet<string> = new Set();

export class Expectations {
  /** Oldest first, in both. */
  private readonly transactions = new Map<string, Expected>();
  private readonly locks = new Map<string, RowLock>();
  private bytes = 0;
  private time: { readonly micros: number; readonly atMs: number } | undefined;

  constructor(private readonly clock: Clock) {}

  of(xid: string): Expected | undefined {
    return this.transactions.get(xid);
  }

  /** By the row's own key, whatever form it is stored in. */
  lockOn(key: string): RowLock | undefined {
    return this.locks.get(key);
  }

  rowKeysOf(xid: string): ReadonlySet<string> {
    return this.transactions.get(xid)?.rowKeys ?? NO_KEYS;
  }

  /** Behind the database's local time by the last reply's delay, so a branch that a Java node adds next sorts later. */
  nowMicros(): number {
    return this.time ? this.time.micros + Math.floor((this.clock.elapsed() - this.time.atMs) * 1000) : Number.NaN;
  }

  noteTime(micros: number): void {
    this.time = { micros, atMs: this.clock.elapsed() };
  }

  doubt(xid: string): void {
    const expected = this.transactions.get(xid);
    if (expected) expected.isDoubted = true;
  }

  /** After a flush that went through. */
  learn(view: View, changes: Changes): void {
    for (const image of changes.released) this.replaceLocks(image.xid, () => undefined);
    for (const image of changes.marked) this.replaceLocks(image.xid, (lock) => ({ ...lock, rollingBack: true }));
    for (const { image, branchId } of changes.departures) {
      this.replaceLocks(image.xid, (lock) => (lock.branchId === branchId ? undefined : lock));
    }
    for (const [xid, status] of view.statuses) if (this.of(xid)?.image.status !== status) this.forget(xid);
    for (const { xid } of changes.finished.keys()) this.forget(xid);
    for (const image of view.images.values()) this.keep(image, changes.moved.has(image));
    this.learnBranches(changes);
    for (const rows of view.rows.values()) {
      if (rows.length > ROWS_PER_TRANSACTION_MAX) continue;
      for (const { row, identity } of rows) this.keepLock(row.key, view.locks.get(identity));
    }
    for (const xid of this.transactions.keys()) {
      if (this.bytes <= IMAGE_BYTES_MAX) break;
      this.forget(xid);
    }
    for (const key of this.locks.keys()) {
      if (this.locks.size <= LOCKS_MAX) break;
      this.keepLock(key, undefined);
    }
  }

  private keep(image: Image, isRefilled: boolean): void {
    let expected = this.transactions.get(image.xid);
    if (expected?.image !== image || isRefilled) {
      const { rowKeys = new Set<string>(), ownIds, bytes = 0 } = expected ?? {};
      const repeats = image.repeaters.reduce((sum, { rows }) => sum + (rows?.length ?? 0), 0);
      expected = { image, rowKeys, ownIds, isDoubted: false, repeats, bytes };
      this.transactions.set(image.xid, expected);
      // A branch is always read again before it is shown, since any node may have taken a report on it.
      for (const slot of image.slots.values()) slot.branch = undefined;
    }
    const chars = image.applicationId.length + image.group.length + image.name.length + image.reason.length;
    const bytes = IMAGE_BYTES + 2 * chars + image.slots.size * SLOT_BYTES + expected.repeats * REPEAT_BYTES;
    this.bytes += bytes - expected.bytes;
    expected.bytes = bytes;
  }

  private learnBranches({ newBranches, newRepeaters }: Changes): void {
    for (const [slot, { xid }] of newBranches) {
      slot.branch = undefined;
      const expected = this.transactions.get(xid);
      if (expected === undefined) continue;
      const id = slot.branchId;
      expected.ownIds ??= [id, id];
      if (id < expected.ownIds[0]) expected.ownIds[0] = id;
      if (id > expected.ownIds[1]) expected.ownIds[1] = id;
    }
    for (const [{ xid }, { rows = [] }] of newRepeaters) {
      const expected = this.transactions.get(xid);
      if (expected) expected.repeats += rows.length;
    }
  }

  private keepLock(key: string, lock: RowLock | undefined): void {
    const before = this.locks.get(key);
    if (before) this.transactions.get(before.xid)?.rowKeys.delete(key);
    const rowKeys = lock && this.transactions.get(lock.xid)?.rowKeys;
    if (lock === undefined || key.length > KEY_CHARS_MAX || (rowKeys?.size ?? 0) >= ROWS_PER_TRANSACTION_MAX) {
      if (before) this.locks.delete(key);
      return;
    }
    this.locks.set(key, lock);
    rowKeys?.add(key);
  }

  private replaceLocks(xid: string, replace: (lock: RowLock) => RowLock | undefined): void {
    for (const key of this.rowKeysOf(xid)) {
      const next = replace(this.locks.get(key) as RowLock);
      if (next) this.locks.set(key, next);
      else this.keepLock(key, undefined);
    }
  }

  private forget(xid: string): void {
    this.replaceLocks(xid, () => undefined);
    this.bytes -= this.transactions.get(xid)?.bytes ?? 0;
    this.transactions.delete(xid);
  }
}
