// A flush in one round trip. Its operations run on what this node expects the tables to hold, and its writes go out
// with guards: statements that fail, before anything is committed, if an expectation that mattered is wrong.

import type { GlobalStatus } from '../../../codec/enums.js';
import type { AddBranchResult, Moved, RowLock } from '../../contract.js';
import type { Session } from '../flavour.js';
import { type Image, newImage } from '../images.js';
import type { Schema, Table } from '../schema/schema.js';
import { append, ITEMS_PER_STATEMENT, inParts } from '../statements.js';
import type { Changes } from './changes.js';
import { stampStepOf } from './draft.js';
import type { Expectations, Expected } from './expectations.js';
import { changesHeldRows, type Operation } from './operations.js';
import { timestampOf } from './values.js';
import { keyRows, NO_XIDS, type View } from './view.js';

/** Beyond this many branches, looking at each of them again for every new one would cost more than the insert. */
const FEW_BRANCHES = 32;
const HELD_ROWS_MAX = 200;
const NONE: ReadonlyMap<string, never> = new Map<string, never>();

export class Guess {
  /** The transactions that begin in this flush. */
  readonly begun: Image[] = [];
  readonly view: View;
  /** The others, by the status that each is expected to be in. */
  private readonly byStatus = new Map<GlobalStatus, Image[]>();
  private readonly existing = new Map<Image, Expected>();
  /** Branches that an operation names, and which are expected to be there and not to be. */
  private readonly present = new Set<bigint>();
  private readonly absent: bigint[] = [];
  /** Those whose rows a move would free or mark, while more branches could still have joined through another node. */
  private readonly deciding: Image[] = [];
  private readonly heldAtFirst: ReadonlyMap<string, RowLock>;

  private constructor(
    private readonly schema: Schema,
    private readonly expectations: Expectations,
    private readonly operations: readonly Operation[],
  ) {
    const rows = keyRows(schema, operations);
    const locks = new Map<string, RowLock>();
    for (const keyed of rows.values()) {
      for (const { row, identity } of keyed) {
        const lock = expectations.lockOn(row.key);
        if (lock) locks.set(identity, lock);
      }
    }
    this.heldAtFirst = new Map(locks);
    const nowMicros = expectations.nowMicros();
    this.view = {
      busy: NO_XIDS,
      images: new Map(),
      statuses: new Map(),
      rows,
      locks,
      lookalikes: [],
      heldKeys: NONE,
      leases: NONE,
      nowMicros,
    };
  }

  /** Nothing if the operations need something that this node does not know, or that guards cannot check. */
  static of(schema: Schema, expectations: Expectations, operations: readonly Operation[]): Guess | undefined {
    const guess = new Guess(schema, expectations, operations);
    const [moved, added] = [new Set<string | undefined>(), new Set<bigint>()];
    for (const operation of operations) {
      // A move's result is read back at the end of the flush, so nothing may follow it.
      if (moved.has(operation.xid) || !guess.admits(operation, added)) return undefined;
      if (operation.kind === 'move') moved.add(operation.xid);
    }
    return guess.heldAtFirst.size <= HELD_ROWS_MAX ? guess : undefined;
  }

  /** Whether the guards cover these results. A refusal mostly shows more of a transaction than they check. */
  covers(results: readonly unknown[], changes: Changes): boolean {
    const { lock } = this.schema;
    if (lock.foundBy === 'row_key' && changes.released.size + changes.marked.size + changes.departures.length > 0)
      return false;
    return this.operations.every((operation, at) => {
      if (operation.kind === 'move') return (results[at] as Moved).moved;
      if (operation.kind === 'finish') return results[at] === true;
      if (operation.kind !== 'add') return true;
      const { kind } = results[at] as AddBranchResult;
      if (kind === 'conflict') this.absent.push(operation.branch.branchId);
      return kind === 'added' || (kind === 'conflict' && lock.hasStatus);
    });
  }

  /** Locks the transactions' rows, and checks their statuses and deadlines. */
  lockingGuards(session: Session): string[] {
    const { global, flavour } = this.schema;
    return [...this.byStatus].map(([status, images]) => {
      const deadlines = images.reduce((sum, image) => sum + BigInt(image.beginTimeMs + image.timeoutMs), 0n);
      const isWrong = `COUNT(CASE WHEN status = ${status} THEN 1 END) <> ${images.length} OR SUM(begin_time + timeout) <> ${deadlines}`;
      const from = `FROM ${global.by('xid')} WHERE xid IN (${this.xidsOf(images)})`;
      return session.selectLocking(`${flavour.failIf(isWrong)} AS guard`, 'status,begin_time,timeout', from);
    });
  }

  /** Conditions of which none may hold once the rows are locked. Call it after the writes have been made. */
  objections(changes: Changes): string[] {
    const { branch, detail } = this.schema;
    const withoutDetails = [...changes.moved].filter((image) => !image.hasDetails && this.existing.has(image));
    return [
      ...this.countIsNot(branch, 'branch_id', branch.ids('branch_id', [...this.present]), 'all'),
      ...this.countIsNot(branch, 'branch_id', branch.ids('branch_id', this.absent), 'none'),
      ...this.laterBranches(changes),
      ...this.unknownRows(changes),
      ...this.otherLocks(changes),
      ...this.countIsNot(detail, 'xid', this.xidsOf(withoutDetails), 'none'),
    ];
  }

  private admits(operation: Operation, added: Set<bigint>): boolean {
    if (operation.kind === 'release') return true;
    if (operation.kind === 'begin') {
      if (this.view.images.has(operation.xid) || this.expectations.of(operation.xid)) return false;
      const image = newImage(operation.transaction);
      this.view.images.set(image.xid, image);
      this.begun.push(image);
      return true;
    }
    const image = operation.xid === undefined ? undefined : this.imageOf(operation.xid);
    if (image === undefined) return false;
    switch (operation.kind) {
      case 'add':
        added.add(operation.branch.branchId);
        return !image.slots.has(operation.branch.branchId) && !Number.isNaN(this.view.nowMicros);
      case 'report':
      case 'finish-branch':
        if (image.slots.has(operation.branchId)) this.present.add(operation.branchId);
        else if (!added.has(operation.branchId)) return false;
        return operation.kind === 'report' || image.isSettled;
      case 'move':
        if (changesHeldRows(operation) && !image.isSettled && this.existing.has(image)) this.deciding.push(image);
        return true;
      case 'finish':
        return image.isSettled;
      default:
        return false;
    }
  }

  private imageOf(xid: string): Image | undefined {
    const known = this.view.images.get(xid);
    if (known) return known;
    const expected = this.expectations.of(xid);
    if (expected === undefined || expected.isDoubted) return undefined;
    const { image } = expected;
    this.view.images.set(xid, image);
    this.existing.set(image, expected);
    append(this.byStatus, image.status, image);
    return image;
  }

  /** A new branch must sort after any that another node has added. */
  private laterBranches({ newBranches }: Changes): string[] {
    const { branch, flavour } = this.schema;
    const { nowMicros } = this.view;
    const floor = nowMicros - (nowMicros % stampStepOf(this.schema));
    const [growing, small, ahead]: [Set<Image>, Image[], bigint[]] = [new Set(), [], []];
    const objections: string[] = [];
    for (const [{ stamp }, image] of newBranches) {
      if (growing.has(image) || !this.existing.has(image)) continue;
      growing.add(image);
      const ownIds = this.existing.get(image)?.ownIds;
      if (image.slots.size > FEW_BRANCHES && ownIds) {
        const [lowest, highest] = branch.ids('branch_id', ownIds);
        const isForeign = `(branch_id < ${lowest} OR branch_id > ${highest}) AND gmt_create >= ${timestampOf(stamp)}`;
        objections.push(this.exists(branch, 'xid', `xid = ${flavour.quote(image.xid)} AND ${isForeign}`));
        continue;
      }
      small.push(image);
      for (const slot of image.slots.values())
        if (slot.stamp >= floor && !newBranches.has(slot)) ahead.push(slot.branchId);
    }
    if (small.length === 0) return objections;
    const isLater = `gmt_create >= ${timestampOf(floor)}${this.except(ahead)}`;
    return [...objections, this.exists(branch, 'xid', `xid IN (${this.xidsOf(small)}) AND ${isLater}`)];
  }

  /** A decision must reach the rows of branches that joined through another node. */
  private unknownRows({ released, marked }: Changes): string[] {
    const { lock, branch } = this.schema;
    if (lock.foundBy === 'xid') {
      const rowless = this.deciding.filter((image) => !released.has(image) && !marked.has(image));
      return this.countIsNot(lock, 'xid', this.xidsOf(rowless), 'none');
    }
    if (this.deciding.length === 0) return [];
    const known = this.deciding.flatMap(({ slots }) => [...slots.keys()]);
    return [
      this.exists(branch, 'xid', `xid IN (${this.xidsOf(this.deciding)}) AND branch_type = 'AT'${this.except(known)}`),
    ];
  }

  /** The rows that were asked for are held as expected, or free. For a free one that is inserted, the key sees to it. */
  private otherLocks({ newLocks }: Changes): string[] {
    const { lock, flavour } = this.schema;
    const { quote } = flavour;
    const free = new Set<string>();
    for (const keyed of this.view.rows.values()) {
      for (const { identity, otherIdentity } of keyed) {
        if (this.heldAtFirst.has(identity)) continue;
        if (!newLocks.has(identity)) free.add(identity);
        if (otherIdentity !== undefined) free.add(otherIdentity);
      }
    }
    const objections = lock.matching([...free], quote).map((matching) => this.exists(lock, 'row_key', matching));
    // A key that is gone would let every insert through.
    if (newLocks.size > 0) objections.push(lock.needsKey('row_key'));
    if (this.heldAtFirst.size === 0) return objections;
    const held = [...this.heldAtFirst.values()];
    const isAsExpected = held.map(({ row, xid, branchId, rollingBack }) => {
      const status = lock.hasStatus ? ` AND status = ${+rollingBack}` : '';
      return `row_key = ${quote(row.key)} AND xid = ${quote(xid)} AND branch_id = ${lock.ids('branch_id', [branchId])}${status}`;
    });
    const keys = held.map(({ row }) => quote(row.key));
    return [
      ...objections,
      `(${lock.select('COUNT(*)', 'row_key')}${keys}) AND (${isAsExpected.join(' OR ')})) <> ${held.length}`,
    ];
  }

  private xidsOf(images: readonly Image[]): string[] {
    return images.map(({ xid }) => this.schema.flavour.quote(xid));
  }

  private except(branchIds: readonly bigint[]): string {
    const parts = inParts(this.schema.branch.ids('branch_id', branchIds), ITEMS_PER_STATEMENT);
    return parts.map((part) => ` AND branch_id NOT IN (${part.join()})`).join('');
  }

  private exists(table: Table, key: string, condition: string): string {
    return `EXISTS (SELECT 1 FROM ${table.by(key)} WHERE ${condition})`;
  }

  private countIsNot(table: Table, key: string, items: readonly string[], found: 'all' | 'none'): string[] {
    return inParts(items).map(
      (part) => `(${table.select('COUNT(*)', key)}${part.join()})) <> ${found === 'all' ? part.length : 0}`,
    );
  }
}
