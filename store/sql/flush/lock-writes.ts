// The statements that store a flush's changes to `lock_table`.

import { type Image, REPEATS_ITEM, ROWS_ITEM } from '../images.js';
import { shortForm } from '../schema/fitting.js';
import { isGone, type Schema } from '../schema/schema.js';
import { append, inParts, listed } from '../statements.js';
import type { Changes, Departure, NewLock } from './changes.js';
import type { Values } from './values.js';
import type { View } from './view.js';

const ROWS_PER_DETAIL = 200;

/** The start of a statement that goes through the index on `key`, up to its list of values. */
type Head = (key: string) => string;

export class LockWrites {
  constructor(
    private readonly schema: Schema,
    private readonly view: View,
    private readonly changes: Changes,
    private readonly values: Values,
  ) {}

  /** With `merges`, an insert passes over a key that exists. */
  statements(merges: boolean): string[] {
    const { lock } = this.schema;
    const { newLocks, departures, released, marked } = this.changes;
    const deleting: Head = (key) => lock.delete(key);
    // In one order on every node, which spares deadlocks.
    const added = [...newLocks.keys()].sort().map((identity) => newLocks.get(identity) as NewLock);
    this.keepRepeats();
    return [
      // Before anything is freed: a lock that the view lacks must stop the insert, not make way for it unseen.
      ...this.insert(
        added.filter(({ wasHeld }) => !wasHeld),
        merges,
      ),
      ...departures.flatMap((departure) => this.passOn(departure)),
      ...this.onBranches(deleting, departures),
      ...this.onTransactions(deleting, [...released]),
      ...this.unlock(),
      ...(lock.hasStatus ? this.onTransactions((key) => lock.update('status = 1', key), [...marked]) : []),
      ...this.insert(
        added.filter(({ wasHeld }) => wasHeld),
        merges,
      ),
    ];
  }

  /** The xid is always checked: clusters that share this table may give out the same branch id. */
  private onTransactions(head: Head, images: readonly Image[], condition = ''): string[] {
    if (images.length === 0) return [];
    const { lock, flavour } = this.schema;
    const xids = [...new Set(images.map(({ xid }) => flavour.quote(xid)))];
    if (lock.foundBy === 'xid') return listed(head('xid'), xids, `)${condition}`);
    const keys =
      lock.foundBy === 'branch_id'
        ? lock.ids(
            'branch_id',
            images.flatMap(({ slots }) => [...slots.keys()]),
          )
        : images.flatMap(({ xid }) => this.view.heldKeys.get(xid) ?? []).map(flavour.quote);
    return listed(head(lock.foundBy), keys, `) AND xid IN (${xids})${condition}`);
  }

  private onBranches(head: Head, departures: readonly Departure[]): string[] {
    if (departures.length === 0) return [];
    const { lock, flavour } = this.schema;
    const ids = lock.ids(
      'branch_id',
      departures.map(({ branchId }) => branchId),
    );
    const images = [...new Set(departures.map(({ image }) => image))];
    if (!lock.isIndexedBy('branch_id')) return this.onTransactions(head, images, ` AND branch_id IN (${ids})`);
    return listed(head('branch_id'), ids, `) AND xid IN (${images.map(({ xid }) => flavour.quote(xid))})`);
  }

  private passOn(departure: Departure): string[] {
    const { lock, flavour } = this.schema;
    const { image, branchId, heirs } = departure;
    const isHeld = `xid = ${flavour.quote(image.xid)} AND branch_id = ${lock.ids('branch_id', [branchId])}`;
    const statements: string[] = [];
    const passed = new Set<string>();
    for (const { slot, rows } of heirs) {
      const change = `branch_id = ${lock.ids('branch_id', [slot.branchId])}`;
      // A branch that came with no list may have changed any of the rows, so it keeps them all.
      if (rows === undefined)
        return [...statements, ...this.onBranches((key) => lock.update(change, key), [departure])];
      const left = rows.filter((identity) => !passed.has(identity));
      for (const identity of left) passed.add(identity);
      for (const matching of lock.matching(left, flavour.quote)) {
        statements.push(`UPDATE ${lock.by('row_key')} SET ${change} WHERE ${matching} AND ${isHeld}`);
      }
    }
    return statements;
  }

  private unlock(): string[] {
    const { lock, branch, flavour } = this.schema;
    return this.changes.unlocked.flatMap(({ lock: { row, xid, branchId }, isOrphan }) => {
      const owner = flavour.quote(xid);
      const freeing = `${lock.delete('row_key')}${flavour.quote(row.key)}) AND xid = ${owner}`;
      if (!isOrphan) return freeing;
      // Nothing else would ever remove the branch that such a lock leaves behind.
      const holdsMore = `SELECT 1 FROM ${lock.name} l WHERE l.branch_id = ${lock.ids('branch_id', [branchId])} AND l.xid = ${owner}`;
      const isLeft = `xid = ${owner} AND NOT EXISTS (${holdsMore}) AND ${isGone(this.schema, owner)}`;
      return [freeing, `${branch.delete('branch_id')}${branch.ids('branch_id', [branchId])}) AND ${isLeft}`];
    });
  }

  private insert(added: readonly NewLock[], merges: boolean): string[] {
    if (added.length === 0) return [];
    const { lock: table, flavour } = this.schema;
    const { quote } = flavour;
    const [resources, tables, pks] = [table.column('resource_id'), table.column('table_name'), table.column('pk')];
    const shortened = new Map<bigint, NewLock[]>();
    const values = added.map((each) => {
      const { row, lock } = each;
      const [resourceId, name, pk] = [
        shortForm(resources, row.resourceId),
        shortForm(tables, row.table),
        shortForm(pks, row.pk),
      ];
      const isWhole = lock.row.key === row.key && resourceId === row.resourceId && name === row.table && pk === row.pk;
      if (!isWhole) append(shortened, lock.branchId, each);
      const status = table.hasStatus ? `,${+lock.rollingBack}` : '';
      const owner = `${this.values.ownerOf(lock.xid)},${lock.branchId}`;
      return `${quote(lock.row.key)},${owner},${quote(resourceId)},${quote(name)},${quote(pk)}${status}`;
    });
    for (const [branchId, locks] of shortened) {
      const { lock, wasHeld } = locks[0] as NewLock;
      for (let at = 0; at < locks.length; at += ROWS_PER_DETAIL) {
        const rows = locks.slice(at, at + ROWS_PER_DETAIL).map(({ row }) => [row.resourceId, row.table, row.pk]);
        const item = `${ROWS_ITEM}${branchId}.${at}${wasHeld ? '+' : ''}`;
        this.values.keep(this.view.images.get(lock.xid) as Image, item, rows);
      }
    }
    const columns = `row_key,xid,transaction_id,branch_id,resource_id,table_name,pk${table.hasStatus ? ',status' : ''}`;
    return flavour.insertDated(table.name, columns, values, 'now', merges ? flavour.onDuplicate('row_key') : '');
  }

  private keepRepeats(): void {
    for (const [image, { slot, rows = [] }] of this.changes.newRepeaters) {
      for (const [at, part] of inParts(rows, ROWS_PER_DETAIL).entries()) {
        this.values.keep(image, `${REPEATS_ITEM}${slot.branchId}.${at}`, part);
      }
    }
  }
}
