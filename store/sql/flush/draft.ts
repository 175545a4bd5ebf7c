// The middle of a flush: its operations run in order on the view, and leave their net effect in `changes`.

import { BranchType, GlobalStatus } from '../../../codec/enums.js';
import { assert } from '../../base/assert.js';
import {
  type AddBranchResult,
  allows,
  type Found,
  type Moved,
  type ReportBranchResult,
  type RowLock,
  StoreRefusal,
} from '../../contract.js';
import { type Image, inOrder, isStorableXid, type Repeater, type Slot, snapshotOf } from '../images.js';
import type { Schema } from '../schema/schema.js';
import { append } from '../statements.js';
import type { Changes } from './changes.js';
import type { Operation, OperationOf } from './operations.js';
import type { KeyedRow, View } from './view.js';

const ADDED: AddBranchResult = { kind: 'added' };
const NO_ROWS: readonly KeyedRow[] = [];

/** The smallest difference between two values of `branch_table.gmt_create`, in microseconds. */
export const stampStepOf = ({ branch }: Schema): number => 10 ** (6 - branch.column('gmt_create').digits);

/** The remaining branches after `slot` that may have asked for its rows too, earliest first. */
function heirsOf({ repeaters, slots }: Image, slot: Slot): Repeater[] {
  while (repeaters.length > 0 && !slots.has((repeaters.at(-1) as Repeater).slot.branchId)) repeaters.pop();
  const first = repeaters.findLastIndex((repeater) => inOrder(repeater.slot, slot) <= 0) + 1;
  return repeaters.slice(first).filter((heir) => slots.has(heir.slot.branchId));
}

export class Draft {
  /** The identities of the locks in the view, by holder. Some may have been freed since. */
  private readonly identitiesOf = new Map<string, string[]>();
  private readonly heldAtFirst: ReadonlySet<string>;

  constructor(
    private readonly schema: Schema,
    private readonly view: View,
    private readonly changes: Changes,
    private readonly holder: string,
  ) {
    for (const [identity, { xid }] of view.locks) append(this.identitiesOf, xid, identity);
    this.heldAtFirst = new Set(view.locks.keys());
  }

  apply(operation: Operation): unknown {
    switch (operation.kind) {
      case 'begin':
        // It is inserted before all else. An insert that passes over a repeat also passes over any other duplicate.
        if (this.view.images.has(operation.xid)) return undefined;
        return new StoreRefusal(`a unique index of ${this.schema.global.name} takes it for another transaction`);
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
      case 'status':
        return this.statusOf(operation.xid);
      case 'holders':
        return this.holders(this.view.rows.get(operation) ?? NO_ROWS);
      case 'unlock':
        return this.unlock(operation);
      case 'claim':
        return this.claim(operation.xid);
      case 'release':
        if (isStorableXid(this.schema, operation.xid)) this.changes.leases.set(operation.xid, false);
        return undefined;
    }
  }

  private statusOf(xid: string): GlobalStatus {
    return this.view.images.get(xid)?.status ?? this.view.statuses.get(xid) ?? GlobalStatus.Finished;
  }

  private read(xid: string): Found {
    const image = this.view.images.get(xid);
    return { status: this.statusOf(xid), transaction: image && snapshotOf(image) };
  }

  private holders(rows: readonly KeyedRow[]): RowLock[] {
    const { locks, lookalikes } = this.view;
    const held = [...lookalikes];
    for (const { row, identity } of rows) {
      const lock = locks.get(identity);
      if (lock) held.push({ ...lock, row });
    }
    return held;
  }

  private addBranch(operation: OperationOf<'add'>): AddBranchResult {
    const { xid, branch } = operation;
    const { branchId } = branch;
    const { images, nowMicros } = this.view;
    const image = images.get(xid);
    if (image?.slots.has(branchId)) return ADDED;
    if (image === undefined || (image.status !== GlobalStatus.Begin && branch.type !== BranchType.SAGA)) {
      return { kind: 'closed', status: this.statusOf(xid), exists: image !== undefined };
    }
    const rows = this.view.rows.get(operation) ?? NO_ROWS;
    if (rows.length > 0) {
      const rivals = this.holders(rows).filter((lock) => lock.xid !== xid);
      const rival = rivals.find(({ rollingBack }) => rollingBack) ?? rivals[0];
      if (rival) return { kind: 'conflict', lock: rival };
    }
    // Java nodes order branches by this alone, so it must rise even if the database's clock does not.
    const step = stampStepOf(this.schema);
    image.lastStamp = Math.max(nowMicros - (nowMicros % step), image.lastStamp + step);
    const slot = { branchId, stamp: image.lastStamp, isAt: branch.type === BranchType.AT, branch, isKnown: true };
    image.slots.set(branchId, slot);
    this.changes.newBranches.set(slot, image);
    this.changes.touched.add(image);
    if (rows.length > 0) this.take(image, slot, rows);
    return ADDED;
  }

  private take(image: Image, slot: Slot, rows: readonly KeyedRow[]): void {
    const { locks, lookalikes } = this.view;
    const [{ xid }, { branchId }] = [image, slot];
    const repeats: string[] = [];
    for (const { row, stored, identity } of rows) {
      const held = locks.get(identity);
      assert(held === undefined || held.xid === xid, 'a row has one owning transaction');
      // Which of the rows a lookalike covers, only the database can tell.
      if (held ? held.branchId !== branchId : lookalikes.length > 0) {
        repeats.push(held ? this.schema.lock.identityOf(held.row.key) : identity);
      }
      if (held) continue;
      const lock = { row: stored === row.key ? row : { ...row, key: stored }, xid, branchId, rollingBack: false };
      locks.set(identity, lock);
      this.changes.newLocks.set(identity, { lock, row, wasHeld: this.heldAtFirst.has(identity) });
      append(this.identitiesOf, xid, identity);
    }
    image.mayHoldRows = true;
    if (repeats.length === 0) return;
    const repeater = { slot, rows: repeats };
    image.repeaters.push(repeater);
    this.changes.newRepeaters.push([image, repeater]);
  }

  private report(report: OperationOf<'report'>): ReportBranchResult {
    const { xid, branchId, status, data } = report;
    const image = this.view.images.get(xid);
    const slot = image?.slots.get(branchId);
    if (image === undefined || slot === undefined) return image ? 'no-branch' : 'no-transaction';
    slot.branch &&= { ...slot.branch, status, applicationData: data || slot.branch.applicationData };
    const { newBranches, reports, touched } = this.changes;
    if (!newBranches.has(slot))
      reports.set(branchId, { image, status, data: data || (reports.get(branchId)?.data ?? '') });
    touched.add(image);
    return 'reported';
  }

  private move({ xid, transition, nowMs, reason }: OperationOf<'move'>): Moved {
    const image = this.view.images.get(xid);
    const before = image && snapshotOf(image);
    if (!image || !before || !allows(transition, before, nowMs)) {
      return { moved: false, status: this.statusOf(xid), transaction: before };
    }
    const { changes } = this;
    // Another node may have stored a reason that this image lacks.
    const mayHaveReason = image.hasDetails && image.status !== GlobalStatus.Begin;
    if (reason !== '' || mayHaveReason) changes.reasoned.add(image);
    image.status = transition.to;
    image.reason = reason;
    image.isSettled = true;
    changes.moved.add(image);
    changes.touched.add(image);
    // Only AT branches take rows. Any that a Java node left without a branch go once the transaction is finished.
    if (transition.rows !== 'keep' && image.mayHoldRows) {
      const releases = transition.rows === 'release';
      (releases ? changes.released : changes.marked).add(image);
      image.mayHoldRows = !releases;
      this.replaceLocks(xid, (lock) => (releases ? undefined : { ...lock, rollingBack: true }));
    }
    return { moved: true, status: image.status, transaction: { ...before, status: image.status, reason } };
  }

  private finishBranch({ xid, branchId }: OperationOf<'finish-branch'>): void {
    const image = this.view.images.get(xid);
    const slot = image?.slots.get(branchId);
    if (!image || !slot) return;
    image.slots.delete(branchId);
    const { changes } = this;
    if (!changes.newBranches.delete(slot)) changes.finishedBranches.push(branchId);
    changes.touched.add(image);
    if (!slot.isAt || !image.mayHoldRows) return;
    const heirs = heirsOf(image, slot);
    changes.departures.push({ image, branchId, heirs });
    this.replaceLocks(xid, (lock) => {
      if (lock.branchId !== branchId) return lock;
      const identity = this.schema.lock.identityOf(lock.row.key);
      const heir = heirs.find(({ rows }) => rows?.includes(identity) ?? true);
      return heir && { ...lock, branchId: heir.slot.branchId };
    });
  }

  private finish({ xid, transition }: OperationOf<'finish'>): boolean {
    const image = this.view.images.get(xid);
    if (image === undefined || !transition.from.includes(image.status)) return false;
    this.view.images.delete(xid);
    this.view.statuses.set(xid, transition.to);
    this.changes.finished.set(image, transition.to);
    // A Java node takes a branch's rows before it adds the branch.
    if (image.mayHoldRows || image.status === GlobalStatus.Begin) this.changes.released.add(image);
    this.replaceLocks(xid, () => undefined);
    return true;
  }

  private unlock(operation: OperationOf<'unlock'>): boolean {
    const { xid } = operation;
    const { locks, images, statuses, rows } = this.view;
    const identity = rows.get(operation)?.[0]?.identity as string;
    const lock = locks.get(identity);
    if (lock?.xid !== xid) return false;
    locks.delete(identity);
    const { newLocks, unlocked, touched } = this.changes;
    const image = images.get(xid);
    if (image) touched.add(image);
    if (!newLocks.delete(identity)) unlocked.push({ lock, isOrphan: image === undefined && !statuses.has(xid) });
    return true;
  }

  private claim(xid: string): boolean {
    if ((this.view.leases.get(xid) ?? this.holder) !== this.holder) return false;
    if (isStorableXid(this.schema, xid)) this.changes.leases.set(xid, true);
    return true;
  }

  /** Does in memory what a statement will do to all of a transaction's locks. */
  private replaceLocks(xid: string, replace: (lock: RowLock) => RowLock | undefined): void {
    const { locks } = this.view;
    const { newLocks } = this.changes;
    for (const identity of this.identitiesOf.get(xid) ?? []) {
      const lock = locks.get(identity);
      if (lock?.xid !== xid) continue;
      const [next, added] = [replace(lock), newLocks.get(identity)];
      if (next === undefined) {
        locks.delete(identity);
        newLocks.delete(identity);
      } else {
        locks.set(identity, next);
        if (added) added.lock = next;
      }
    }
  }
}
