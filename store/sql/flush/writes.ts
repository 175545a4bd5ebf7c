// The statements that store a flush's changes. None is made that would have nothing to do.

import { BranchType, type GlobalStatus, nameOf } from '../../../codec/enums.js';
import { type Branch, LEASE_MS } from '../../contract.js';
import type { IdSource } from '../../ids.js';
import { type Image, OURS, OURS_WITH_REPEATS, REASON_ITEM } from '../images.js';
import { insertOutcomes } from '../outcomes.js';
import { detailOf, fits } from '../schema/fitting.js';
import type { Schema } from '../schema/schema.js';
import { append, listed } from '../statements.js';
import type { Changes } from './changes.js';
import { LockWrites } from './lock-writes.js';
import { timestampOf, Values } from './values.js';
import type { View } from './view.js';

export interface Writing {
  /** This node, as leases name it. */
  readonly holder: string;
  readonly ids: IdSource;
  readonly outcomeRetentionMs: number;
  readonly isMultiPrimary: boolean;
  /** As in `LockWrites.statements`. */
  readonly merges: boolean;
}

/** With `mayExist`, a transaction that is there already stays as it is. */
export function insertTransactions(schema: Schema, images: readonly Image[], mayExist: boolean): string[] {
  if (images.length === 0) return [];
  const { global, flavour } = schema;
  const values = new Values(schema);
  const rows = images.map((image) => {
    const application = values.fit(global, 'application_id', image.applicationId, image);
    const group = values.fit(global, 'transaction_service_group', image.group, image);
    const name = values.fit(global, 'transaction_name', image.name, image);
    return `${values.ownerOf(image.xid)},${image.status},${application},${group},${name},${image.timeoutMs},${image.beginTimeMs}`;
  });
  const columns =
    'xid,transaction_id,status,application_id,transaction_service_group,transaction_name,timeout,begin_time';
  return [
    ...flavour.insertDated(global.name, columns, rows, 'now', mayExist ? flavour.onDuplicate('xid') : ''),
    ...values.insertDetails(),
  ];
}

export function writesOf(schema: Schema, view: View, changes: Changes, how: Writing): string[] {
  const { global, branch, detail, flavour } = schema;
  const values = new Values(schema);
  const finished = [...changes.finished.keys()];
  const xidsOf = (images: readonly Image[]): string[] => images.map(({ xid }) => flavour.quote(xid));
  const goneBranches = [...changes.finishedBranches];
  for (const { slots } of finished)
    for (const slot of slots.values()) if (slot.isKnown) goneBranches.push(slot.branchId);
  return [
    ...(how.isMultiPrimary ? touch(schema, changes, how.ids) : []),
    ...new LockWrites(schema, view, changes, values).statements(how.merges),
    ...listed(branch.delete('branch_id'), branch.ids('branch_id', goneBranches), ')'),
    ...insertBranches(schema, changes, values),
    ...updateBranches(schema, changes, values),
    ...updateStatuses(schema, changes, values),
    ...listed(global.delete('xid'), xidsOf(finished), ')'),
    ...values.insertDetails(),
    ...listed(detail.delete('xid'), xidsOf(finished.filter(({ hasDetails }) => hasDetails)), ')'),
    ...writeLeases(schema, changes, how.holder),
    ...insertOutcomes(schema, changes.finished, how.outcomeRetentionMs, how.ids),
  ];
}

/**
 * Servers that all take writes share no row locks, and compare only the rows that two transactions changed. So holding
 * a transaction's row becomes writing a new number to its `application_data`, which Seata leaves empty.
 */
function touch({ global, flavour }: Schema, { touched, finished }: Changes, ids: IdSource): string[] {
  const xids = [...touched].flatMap((image) => (finished.has(image) ? [] : flavour.quote(image.xid)));
  return listed(global.update(`application_data = '${ids.nextId()}'`, 'xid'), xids, ')');
}

function insertBranches({ branch: table, flavour }: Schema, changes: Changes, values: Values): string[] {
  const noData = table.column('application_data').isNullable ? 'NULL' : `''`;
  let [lastStamp, time] = [Number.NaN, ''];
  const rows: string[] = [];
  for (const [{ branchId, stamp, branch, isAt }, image] of changes.newBranches) {
    if (changes.finished.has(image)) continue;
    const { type, status, resourceId, clientId, applicationData } = branch as Branch;
    if (stamp !== lastStamp) [lastStamp, time] = [stamp, timestampOf(stamp)];
    const resource = values.fit(table, 'resource_id', resourceId, image, branchId);
    const client = values.fit(table, 'client_id', clientId, image, branchId);
    const data =
      applicationData === '' ? noData : values.fit(table, 'application_data', applicationData, image, branchId);
    let typeName = nameOf(BranchType, type);
    // A name that a Java node does not know would stop all its jobs, so one that does not fit is not cut.
    if (!fits(table.column('branch_type'), typeName)) {
      values.keep(image, `${branchId}.branch_type`, detailOf('TCC', typeName));
      typeName = 'TCC';
    }
    const mark = isAt ? OURS_WITH_REPEATS : OURS;
    rows.push(
      `${branchId},${values.ownerOf(image.xid)},'${mark}',${resource},'${typeName}',${status},${client},${data},${time}`,
    );
  }
  const columns =
    'branch_id,xid,transaction_id,resource_group_id,resource_id,branch_type,status,client_id,application_data';
  return flavour.insertDated(table.name, columns, rows, 'given');
}

function updateBranches({ branch, flavour }: Schema, { reports }: Changes, values: Values): string[] {
  // `gmt_create` orders the branches, and MySQL 5 makes a table's first TIMESTAMP follow every change.
  const keepsPlace = branch.column('gmt_create').updatesItself ? ',gmt_create = gmt_create' : '';
  const byChange = new Map<string, bigint[]>();
  for (const [branchId, { image, status, data }] of reports) {
    const newData =
      data === '' ? '' : `,application_data = ${values.fit(branch, 'application_data', data, image, branchId)}`;
    append(byChange, `status = ${status},gmt_modified = ${flavour.now}${keepsPlace}${newData}`, branchId);
  }
  return [...byChange].flatMap(([change, ids]) =>
    listed(branch.update(change, 'branch_id'), branch.ids('branch_id', ids), ')'),
  );
}

function updateStatuses({ global, flavour }: Schema, { moved, finished, reasoned }: Changes, values: Values): string[] {
  const byStatus = new Map<GlobalStatus, string[]>();
  for (const image of moved) {
    if (finished.has(image)) continue;
    append(byStatus, image.status, flavour.quote(image.xid));
    if (reasoned.has(image)) values.keep(image, REASON_ITEM, detailOf(`${image.status}`, image.reason));
  }
  return [...byStatus].flatMap(([status, xids]) =>
    listed(global.update(`status = ${status},gmt_modified = ${flavour.now}`, 'xid'), xids, ')'),
  );
}

function writeLeases({ lease, flavour }: Schema, { leases }: Changes, holder: string): string[] {
  if (leases.size === 0) return [];
  const [taken, ended]: [string[], string[]] = [[], []];
  for (const [xid, take] of leases) {
    if (take) taken.push(`(${flavour.quote(xid)},${holder},${flavour.epochMs}+${LEASE_MS})`);
    else ended.push(flavour.quote(xid));
  }
  return [
    ...listed(lease.delete('xid'), ended, `) AND holder = ${holder}`),
    ...listed(lease.insert('xid,holder,expires_ms'), taken, flavour.onDuplicate('xid', ['holder', 'expires_ms'])),
  ];
}
