// The records inside log blocks. Each writer has its reader beside it; docs/log-format.md lists them.

import type { ByteReader, ByteWriter } from '../../codec/bytes.js';
import type { BranchStatus, BranchType, GlobalStatus } from '../../codec/enums.js';
import type { Transition } from '../contract.js';
import type { OutcomePage } from './outcomes.js';
import { type FileState, LiveTransaction, type StoredBranch } from './state.js';

export const Tag = {
  Transaction: 1,
  Branch: 2,
  Report: 3,
  Move: 4,
  FinishBranch: 5,
  Finish: 6,
  Outcomes: 7,
  Ids: 8,
  Note: 9,
  Checkpoint: 10,
  Continued: 11,
  Closed: 12,
} as const;

const ROW_STATES = ['keep', 'release', 'mark-rolling-back'] as const satisfies Transition['rows'][];

function readRowState(reader: ByteReader): Transition['rows'] {
  const rows = ROW_STATES[reader.u8()];
  if (rows === undefined) throw new Error('unknown state of rows');
  return rows;
}

/** A new transaction, or the whole present state of one, replacing what came before. */
export function writeTransaction(out: ByteWriter, transaction: LiveTransaction): void {
  out.u8(Tag.Transaction);
  out.s32(transaction.xid);
  out.u8(transaction.status);
  out.s32(transaction.applicationId);
  out.s32(transaction.group);
  out.s32(transaction.name);
  out.f64(transaction.beginTimeMs);
  out.i32(transaction.timeoutMs);
  out.s32(transaction.reason);
  out.u8(ROW_STATES.indexOf(transaction.rows));
  const branches = transaction.branches.values();
  out.i32(branches.length);
  for (const branch of branches) writeBranchFields(out, branch);
}

function readTransaction(reader: ByteReader, state: FileState): void {
  const transaction = new LiveTransaction({
    xid: reader.s32(),
    status: reader.u8() as GlobalStatus,
    applicationId: reader.s32(),
    group: reader.s32(),
    name: reader.s32(),
    beginTimeMs: reader.f64(),
    timeoutMs: reader.i32(),
    reason: reader.s32(),
  });
  transaction.rows = readRowState(reader);
  for (let count = reader.i32(); count > 0; count--) transaction.branches.add(readBranchFields(reader));
  state.transactions.set(transaction.xid, transaction);
}

export function writeBranch(out: ByteWriter, xid: string, branch: StoredBranch): void {
  out.u8(Tag.Branch);
  out.s32(xid);
  writeBranchFields(out, branch);
}

function writeBranchFields(out: ByteWriter, branch: StoredBranch): void {
  out.i64(branch.branchId);
  out.u8(branch.type);
  out.u8(branch.status);
  out.s32(branch.resourceId);
  out.s32(branch.clientId);
  out.s32(branch.applicationData);
  out.s32(branch.lockKey);
}

function readBranchFields(reader: ByteReader): StoredBranch {
  return {
    branchId: reader.i64(),
    type: reader.u8() as BranchType,
    status: reader.u8() as BranchStatus,
    resourceId: reader.s32(),
    clientId: reader.s32(),
    applicationData: reader.s32(),
    lockKey: reader.s32(),
  };
}

export function writeReport(out: ByteWriter, xid: string, branchId: bigint, status: BranchStatus, data: string): void {
  out.u8(Tag.Report);
  out.s32(xid);
  out.i64(branchId);
  out.u8(status);
  out.s32(data);
}

function readReport(reader: ByteReader, state: FileState): void {
  const [xid, branchId, status, data] = [reader.s32(), reader.i64(), reader.u8() as BranchStatus, reader.s32()];
  state.transactions.get(xid)?.report(branchId, status, data);
}

export function writeMove(out: ByteWriter, transaction: LiveTransaction): void {
  out.u8(Tag.Move);
  out.s32(transaction.xid);
  out.u8(transaction.status);
  out.u8(ROW_STATES.indexOf(transaction.rows));
  out.s32(transaction.reason);
}

function readMove(reader: ByteReader, state: FileState): void {
  const [xid, status, rows, reason] = [reader.s32(), reader.u8() as GlobalStatus, readRowState(reader), reader.s32()];
  state.transactions.get(xid)?.move(status, rows, reason);
}

export function writeFinishBranch(out: ByteWriter, xid: string, branchId: bigint): void {
  out.u8(Tag.FinishBranch);
  out.s32(xid);
  out.i64(branchId);
}

function readFinishBranch(reader: ByteReader, state: FileState): void {
  const [xid, branchId] = [reader.s32(), reader.i64()];
  state.transactions.get(xid)?.branches.remove(branchId);
}

export function writeFinish(out: ByteWriter, xid: string, outcome: GlobalStatus): void {
  out.u8(Tag.Finish);
  out.s32(xid);
  out.u8(outcome);
}

function readFinish(reader: ByteReader, state: FileState): void {
  const xid = reader.s32();
  state.transactions.delete(xid);
  state.outcomes.remember(xid, reader.u8() as GlobalStatus);
}

export function writeOutcomes(out: ByteWriter, prefix: string, page: OutcomePage, ageMs: number): void {
  out.u8(Tag.Outcomes);
  out.s32(prefix);
  out.f64(ageMs);
  out.i32(page.statuses.bytes.length);
  out.raw(page.statuses.bytes);
}

function readOutcomes(reader: ByteReader, state: FileState): void {
  const [prefix, ageMs, size] = [reader.s32(), reader.f64(), reader.i32()];
  state.outcomes.restore(prefix, reader.bytes.subarray(reader.skip(size), reader.offset), ageMs);
}

export function writeIds(out: ByteWriter, reserved: number): void {
  out.u8(Tag.Ids);
  out.f64(reserved);
}

/** Sets a note, or removes it if `value` is empty. */
export function writeNote(out: ByteWriter, key: string, value: string): void {
  out.u8(Tag.Note);
  out.s32(key);
  out.s32(value);
}

/**
 * Applies the next record to `state`, and returns its tag. A record about an unknown transaction is skipped: its
 * start was in a segment that is gone, so either it has finished since or the checkpoint restates it further on.
 */
export function replayRecord(reader: ByteReader, state: FileState): number {
  const tag = reader.u8();
  switch (tag) {
    case Tag.Transaction:
      readTransaction(reader, state);
      break;
    case Tag.Branch: {
      const [xid, branch] = [reader.s32(), readBranchFields(reader)];
      state.transactions.get(xid)?.branches.add(branch);
      break;
    }
    case Tag.Report:
      readReport(reader, state);
      break;
    case Tag.Move:
      readMove(reader, state);
      break;
    case Tag.FinishBranch:
      readFinishBranch(reader, state);
      break;
    case Tag.Finish:
      readFinish(reader, state);
      break;
    case Tag.Outcomes:
      readOutcomes(reader, state);
      break;
    case Tag.Ids:
      state.reservedIds = reader.f64();
      break;
    case Tag.Note:
      state.setNote(reader.s32(), reader.s32());
      break;
    case Tag.Checkpoint:
    case Tag.Continued:
    case Tag.Closed:
      break;
    default:
      throw new Error(`unknown record type ${tag}`);
  }
  return tag;
}
