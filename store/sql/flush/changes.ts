// The net effect of a flush, and the statements that store it.

import { BranchType, type GlobalStatus, nameOf } from '../../../codec/enums.js';
import { type Branch, LEASE_MS, type RowLock, type Transaction } from '../../contract.js';
import { transactionIdOf } from '../../ids.js';
import { listed } from '../flavour.js';
import { type Entry, REASON_ITEM, ROWS_ITEM, SEEN, type Slot } from '../records.js';
import { detailOf, fits, jsonFor, shortForm } from '../schema/fitting.js';
import { hasLockStatus, type Schema, type Table } from '../schema/schema.js';
import type { OperationOf } from './operations.js';

const ROWS_PER_DETAIL = 200;

function append<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list === undefined) lists.set(key, [item]);
  else list.push(item);
}

const timestampOf = (micros: number): string =>
  `'${new Date(Math.floor(micros / 1000)).toISOString().slice(0, 19).replace('T', ' ')}.${`${micros % 1e6}`.padStart(6, '0')}'`;

export class Changes {
  readonly moved = new Set<Entry>();
  readonly reasoned = new Set<Entry>();
  readonly finished = new Set<Entry>();
  readonly released = new Set<Entry>();
  readonly marked = new Set<Entry>();
  readonly newBranches = new Map<Slot, Entry>();
  readonly reports = new Map<bigint, OperationOf<'report'>>();
  readonly seenBranches: bigint[] = [];
  readonly finishedBranches: bigint[] = [];
  /** By stored key. */
  readonly newLocks = new Map<string, RowLock>();
  readonly unlocked: RowLock[] = [];
  /** True to take a lease, false to end it. */
  readonly leases = new Map<string, boolean>();
  /** Quoted bodies, by quoted xid and item. */
  private readonly details = new Map<string, string>();
  private readonly owners = new Map<string, string>();

  constructor(private readonly schema: Schema) {}

  /** A repeat changes nothing. */
  insertTransactions(transactions: readonly Transaction[]): string[] {
    const { global, flavour } = this.schema;
    const values = transactions.map(({ xid, status, applicationId, group, name, timeoutMs, beginTimeMs }) => {
      const application = this.fit(global, 'application_id', applicationId, xid);
      const names = `${this.fit(global, 'transaction_service_group', group, xid)},${this.fit(global, 'transaction_name', name, xid)}`;
      return `${this.ownerOf(xid)},${status},${application},${names},${timeoutMs},${beginTimeMs}`;
    });
    const columns =
      'xid,transaction_id,status,application_id,transaction_service_group,transaction_name,timeout,begin_time';
    return [
      ...flavour.insertDated(global.name, columns, values, 'now', flavour.onDuplicate('xid')),
      ...this.insertDetails(),
    ];
  }

  /** Removals come first, since a row that was freed may have been taken again. */
  statements(holder: string, mergeLocks: boolean): string[] {
    const { global, branch, lock, detail, flavour } = this.schema;
    const finished = Array.from(this.finished, ({ xid }) => flavour.quote(xid));
    const finishedBranches = this.finishedBranches.map(String);
    return [
      ...this.onLocksOf([...this.released, ...this.finished], (key) => lock.delete(key)),
      ...listed(lock.delete('branch_id'), finishedBranches, ')'),
      ...this.unlocked.map(
        ({ row, xid }) => `${lock.delete('row_key')}${flavour.quote(row.key)}) AND xid = ${flavour.quote(xid)}`,
      ),
      ...(hasLockStatus(this.schema) ? this.onLocksOf([...this.marked], (key) => lock.update('status = 1', key)) : []),
      ...this.insertLocks(mergeLocks),
      ...listed(branch.update(`resource_group_id = '${SEEN}'`, 'branch_id'), this.seenBranches.map(String), ')'),
      ...listed(branch.delete('xid'), finished, `) AND resource_group_id = '${SEEN}'`),
      ...listed(branch.delete('branch_id'), finishedBranches, ')'),
      ...this.insertBranches(),
      ...this.updateBranches(),
      ...this.updateStatuses(),
      ...listed(global.delete('xid'), finished, ')'),
      ...this.insertDetails(),
      ...listed(detail.delete('xid'), finished, ')'),
      ...this.writeLeases(holder),
    ];
  }

  private onLocksOf(entries: readonly Entry[], head: (key: string) => string): string[] {
    const { lock, flavour } = this.schema;
    if (lock.shape.indexes.has('xid'))
      return listed(
        head('xid'),
        entries.map(({ xid }) => flavour.quote(xid)),
        ')',
      );
    return listed(
      head('branch_id'),
      entries.flatMap(({ slots }) => slots.map(({ branchId }) => `${branchId}`)),
      ')',
    );
  }

  private insertLocks(merge: boolean): string[] {
    const { lock, flavour } = this.schema;
    const { quote } = flavour;
    const withStatus = hasLockStatus(this.schema);
    const [resources, tables, pks] = [lock.column('resource_id'), lock.column('table_name'), lock.column('pk')];
    const shortened = new Map<bigint, RowLock[]>();
    // In one order on every node, which spares deadlocks.
    const values = [...this.newLocks.keys()].sort().map((key) => {
      const held = this.newLocks.get(key) as RowLock;
      const { row, xid, branchId, rollingBack } = held;
      const resourceId = shortForm(resources, row.resourceId);
      const table = shortForm(tables, row.table);
      const pk = shortForm(pks, row.pk);
      const isWhole = key === row.key && resourceId === row.resourceId && table === row.table && pk === row.pk;
      if (!isWhole) append(shortened, branchId, held);
      const status = withStatus ? `,${+rollingBack}` : '';
      return `${quote(key)},${this.ownerOf(xid)},${branchId},${quote(resourceId)},${quote(table)},${quote(pk)}${status}`;
    });
    for (const [branchId, locks] of shortened) {
      for (let at = 0; at < locks.length; at += ROWS_PER_DETAIL) {
        const rows = locks.slice(at, at + ROWS_PER_DETAIL).map(({ row }) => [row.resourceId, row.table, row.pk]);
        this.keep((locks[0] as RowLock).xid, `${ROWS_ITEM}${branchId}.${at}`, rows);
      }
    }
    const columns = `row_key,xid,transaction_id,branch_id,resource_id,table_name,pk${withStatus ? ',status' : ''}`;
    return flavour.insertDated(lock.name, columns, values, 'now', merge ? flavour.onDuplicate('row_key') : '');
  }

  private insertBranches(): string[] {
    const { branch: table, flavour } = this.schema;
    let [lastStamp, time] = [Number.NaN, ''];
    const values: string[] = [];
    for (const [{ branchId, stamp, branch }, entry] of this.newBranches) {
      if (this.finished.has(entry)) continue;
      const { xid } = entry;
      const { type, status, resourceId, clientId, applicationData } = branch as Branch;
      if (stamp !== lastStamp) [lastStamp, time] = [stamp, timestampOf(stamp)];
      const resource = this.fit(table, 'resource_id', resourceId, xid, branchId);
      const client = this.fit(table, 'client_id', clientId, xid, branchId);
      const data =
        applicationData === '' ? 'NULL' : this.fit(table, 'application_data', applicationData, xid, branchId);
      const typeName = this.typeNameOf(type, xid, branchId);
      values.push(
        `${branchId},${this.ownerOf(xid)},'${SEEN}',${resource},'${typeName}',${status},${client},${data},${time}`,
      );
    }
    const columns =
      'branch_id,xid,transaction_id,resource_group_id,resource_id,branch_type,status,client_id,application_data';
    return flavour.insertDated(table.name, columns, values, 'given');
  }

  /** A name that a Java node does not know would stop all its jobs, so one that does not fit is not cut. */
  private typeNameOf(type: BranchType, xid: string, branchId: bigint): string {
    const name = nameOf(BranchType, type);
    if (fits(this.schema.branch.column('branch_type'), name)) return name;
    this.keep(xid, `${branchId}.branch_type`, detailOf('TCC', name));
    return 'TCC';
  }

  private updateBranches(): string[] {
    const { branch, flavour } = this.schema;
    const byChange = new Map<string, string[]>();
    for (const { xid, branchId, status, data } of this.reports.values()) {
      const newData =
        data === '' ? '' : `,application_data = ${this.fit(branch, 'application_data', data, xid, branchId)}`;
      append(byChange, `status = ${status},gmt_modified = ${flavour.now}${newData}`, `${branchId}`);
    }
    return [...byChange].flatMap(([change, ids]) => listed(branch.update(change, 'branch_id'), ids, ')'));
  }

  private updateStatuses(): string[] {
    const { global, flavour } = this.schema;
    const byStatus = new Map<GlobalStatus, string[]>();
    for (const entry of this.moved) {
      if (this.finished.has(entry)) continue;
      append(byStatus, entry.status, flavour.quote(entry.xid));
      if (this.reasoned.has(entry)) this.keep(entry.xid, REASON_ITEM, detailOf(`${entry.status}`, entry.reason));
    }
    return [...byStatus].flatMap(([status, xids]) =>
      listed(global.update(`status = ${status},gmt_modified = ${flavour.now}`, 'xid'), xids, ')'),
    );
  }

  private writeLeases(holder: string): string[] {
    const { lease, flavour } = this.schema;
    const [taken, ended]: [string[], string[]] = [[], []];
    for (const [xid, take] of this.leases) {
      if (take) taken.push(`(${flavour.quote(xid)},${holder},${flavour.epochMs}+${LEASE_MS})`);
      else ended.push(flavour.quote(xid));
    }
    return [
      ...listed(lease.delete('xid'), ended, `) AND holder = ${holder}`),
      ...listed(lease.insert('xid,holder,expires_ms'), taken, flavour.onDuplicate('xid', ['holder', 'expires_ms'])),
    ];
  }

  private insertDetails(): string[] {
    const { detail, flavour } = this.schema;
    const values = Array.from(this.details, ([key, body]) => `(${key},${body})`);
    this.details.clear();
    return listed(detail.insert('xid,item,body'), values, flavour.onDuplicate('xid,item', ['body']));
  }

  /** The values of `xid` and `transaction_id`. */
  private ownerOf(xid: string): string {
    let owner = this.owners.get(xid);
    if (owner === undefined) {
      owner = `${this.schema.flavour.quote(xid)},${transactionIdOf(xid) ?? 0}`;
      this.owners.set(xid, owner);
    }
    return owner;
  }

  /** The quoted value for a column. What that loses is kept as a detail. */
  private fit(table: Table, column: string, text: string, xid: string, branchId?: bigint): string {
    const stored = shortForm(table.column(column), text);
    if (stored !== text)
      this.keep(xid, branchId === undefined ? column : `${branchId}.${column}`, detailOf(stored, text));
    return this.schema.flavour.quote(stored);
  }

  private keep(xid: string, item: string, value: unknown): void {
    const { detail, flavour } = this.schema;
    this.details.set(`${flavour.quote(xid)},'${item}'`, flavour.quote(jsonFor(detail.column('body'), value)));
  }
}
