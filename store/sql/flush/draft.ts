// The middle of a flush: its operations run in order on what was loaded, and leave their net effect in `changes`.

import { BranchType, GlobalStatus } from '../../../codec/enums.js';
import {
  type AddBranchResult,
  allows,
  type Found,
  type Moved,
  type ReportBranchResult,
  type RowLock,
} from '../../contract.js';
import { type Entry, isStorableXid, type Slot, snapshotOf } from '../records.js';
import type { Schema } from '../schema/schema.js';
import type { Changes } from './changes.js';
import type { Loaded } from './load.js';
import type { KeyedRow, Operation, OperationOf } from './operations.js';

const ADDED: AddBranchResult = { kind: 'added' };

const slotOf = (entry: Entry | undefined, id: bigint): Slot | undefined =>
  entry?.slots.find(({ branchId }) => branchId === id);

export class Draft {
  readonly outcomes = new Map<string, GlobalStatus>();
  /** The stored keys of the locks in `loaded.locks`, by holder. Some may have been freed since. */
  private readonly keysOf = new Map<string, string[]>();

  constructor(
    private readonly schema: Schema,
    private readonly loaded: Loaded,
    private readonly changes: Changes,
    private readonly holder: string,
  ) {
    for (const [key, { xid }] of loaded.locks) this.keysHeldBy(xid).push(key);
    for (const { slots } of loaded.entries.values()) {
      for (const { branchId, unseen } of slots) if (unseen) changes.seenBranches.push(branchId);
    }
  }

  apply(operation: Operation): unknown {
    switch (operation.kind) {
      case 'begin':
        return undefined; // It was inserted before loading.
      case 'add':
        return this.addBranch(operation);
      case 'report':
        return this.report(operation);
      case 'move':
        return this.move(operation);
      case 'finish-branch':
        return this.finishBranch(operation);
      case 'finish':
        return this.finish(operation);
      case 'read':
        return this.read(operation.xid);
      case 'holders':
        return this.holders(operation.rows);
      case 'unlock':
        return this.unlock(operation);
      case 'claim':
        return this.claim(operation.xid);
      case 'release':
        if (isStorableXid(this.schema, operation.xid)) this.changes.leases.set(operation.xid, false);
        return undefined;
    }
  }

  private statusOf(xid: string, entry: Entry | undefined): GlobalStatus {
    return entry?.status ?? this.outcomes.get(xid) ?? this.loaded.outcomes.get(xid) ?? GlobalStatus.Finished;
  }

  private read(xid: string): Found {
    const entry = this.loaded.entries.get(xid);
    return { status: this.statusOf(xid, entry), transaction: entry && snapshotOf(entry) };
  }

  private holders(rows: readonly KeyedRow[]): RowLock[] {
    const { locks, lookalikes } = this.loaded;
    const held = [...lookalikes];
    for (const { row, stored } of rows) {
      const lock = locks.get(stored);
      if (lock) held.push({ ...lock, row });
    }
    return held;
  }

  private addBranch({ xid, branch, rows }: OperationOf<'add'>): AddBranchResult {
    const { entries, locks, nowMicros } = this.loaded;
    const { branchId } = branch;
    const entry = entries.get(xid);
    if (slotOf(entry, branchId)) return ADDED;
    if (entry === undefined || (entry.status !== GlobalStatus.Begin && branch.type !== BranchType.SAGA)) {
      return { kind: 'closed', status: this.statusOf(xid, entry), exists: entry !== undefined };
    }
    if (rows.length > 0) {
      const rivals = this.holders(rows).filter((lock) => lock.xid !== xid);
      const rival = rivals.find(({ rollingBack }) => rollingBack) ?? rivals[0];
      if (rival) return { kind: 'conflict', lock: rival };
      const keys = this.keysHeldBy(xid);
      for (const { row, stored } of rows) {
        if (locks.has(stored)) continue;
        const lock = { row, xid, branchId, rollingBack: false };
        locks.set(stored, lock);
        this.changes.newLocks.set(stored, lock);
        keys.push(stored);
      }
    }
    // Java nodes order branches by this alone, so it must rise even if the database's clock does not.
    const step = 10 ** (6 - this.schema.branch.column('gmt_create').precision);
    const stamp = Math.max(nowMicros - (nowMicros % step), (entry.slots.at(-1)?.stamp ?? 0) + step);
    const slot = { branchId, stamp, branch, unseen: false };
    entry.slots.push(slot);
    this.changes.newBranches.set(slot, entry);
    return ADDED;
  }

  private report(report: OperationOf<'report'>): ReportBranchResult {
    const { xid, branchId, status, data } = report;
    const entry = this.loaded.entries.get(xid);
    const slot = slotOf(entry, branchId);
    if (slot === undefined) return entry ? 'no-branch' : 'no-transaction';
    slot.branch &&= { ...slot.branch, status, applicationData: data || slot.branch.applicationData };
    const { newBranches, reports } = this.changes;
    if (!newBranches.has(slot)) reports.set(branchId, { ...report, data: data || (reports.get(branchId)?.data ?? '') });
    return 'reported';
  }

  private move({ xid, transition, nowMs, reason }: OperationOf<'move'>): Moved {
    const entry = this.loaded.entries.get(xid);
    const before = entry && snapshotOf(entry);
    if (!entry || !before || !allows(transition, before, nowMs)) {
      return { moved: false, status: this.statusOf(xid, entry), transaction: before };
    }
    const { changes } = this;
    if (reason !== '' || entry.reason !== '') changes.reasoned.add(entry);
    entry.status = transition.to;
    entry.reason = reason;
    changes.moved.add(entry);
    // Only AT branches take rows. Any that a Java node left without a branch go when the transaction finishes.
    if (transition.rows !== 'keep' && before.branches.some(({ type }) => type === BranchType.AT)) {
      const release = transition.rows === 'release';
      (release ? changes.released : changes.marked).add(entry);
      this.replaceLocks(xid, (lock) => (release ? undefined : { ...lock, rollingBack: true }));
    }
    return { moved: true, status: entry.status, transaction: { ...before, status: entry.status, reason } };
  }

  private finishBranch({ xid, branchId }: OperationOf<'finish-branch'>): void {
    const entry = this.loaded.entries.get(xid);
    const slot = slotOf(entry, branchId);
    if (!entry || !slot) return;
    entry.slots = entry.slots.filter((other) => other !== slot);
    if (!this.changes.newBranches.delete(slot)) this.changes.finishedBranches.push(branchId);
    this.replaceLocks(xid, (lock) => (lock.branchId === branchId ? undefined : lock));
  }

  private finish({ xid, transition }: OperationOf<'finish'>): boolean {
    const entry = this.loaded.entries.get(xid);
    if (entry === undefined || !transition.from.includes(entry.status)) return false;
    this.loaded.entries.delete(xid);
    this.changes.finished.add(entry);
    this.outcomes.set(xid, transition.to);
    this.replaceLocks(xid, () => undefined);
    return true;
  }

  private unlock({ xid, rows: [{ stored }] }: OperationOf<'unlock'>): boolean {
    const lock = this.loaded.locks.get(stored);
    if (lock?.xid !== xid) return false;
    this.loaded.locks.delete(stored);
    if (!this.changes.newLocks.delete(stored)) this.changes.unlocked.push(lock);
    return true;
  }

  private claim(xid: string): boolean {
    if ((this.loaded.leases.get(xid) ?? this.holder) !== this.holder) return false;
    if (isStorableXid(this.schema, xid)) this.changes.leases.set(xid, true);
    return true;
  }

  private keysHeldBy(xid: string): string[] {
    let keys = this.keysOf.get(xid);
    if (keys === undefined) {
      keys = [];
      this.keysOf.set(xid, keys);
    }
    return keys;
  }

  /** Does in memory what a statement will do to all of a transaction's locks. */
  private replaceLocks(xid: string, replace: (lock: RowLock) => RowLock | undefined): void {
    const { locks } = this.loaded;
    const { newLocks } = this.changes;
    for (const key of this.keysOf.get(xid) ?? []) {
      const lock = locks.get(key);
      if (lock?.xid !== xid) continue;
      const next = replace(lock);
      for (const map of newLocks.has(key) ? [locks, newLocks] : [locks]) {
        if (next === undefined) map.delete(key);
        else map.set(key, next);
      }
    }
  }
}
