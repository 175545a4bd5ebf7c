// One record of Seata's root.data. It has no version mark, so only its length tells which release wrote it.

import { isUtf8 } from 'node:buffer';
import { gunzipSync } from 'node:zlib';
import { ByteReader } from '../../../codec/bytes.js';
import { BranchStatus, BranchType, GlobalStatus } from '../../../codec/enums.js';
import type { Transaction } from '../../contract.js';
import type { StoredBranch } from '../state.js';

export const RECORD_BYTES_MAX = 16 * 1024 * 1024;
const LOCK_KEY_BYTES_MAX = 64 * 1024 * 1024;
const CHANGES = ['add', 'update', 'remove'] as const;
/** A begin time and a status. */
const GLOBAL_END_BYTES = 9;

interface RecordHead {
  readonly change: (typeof CHANGES)[number];
  readonly transactionId: bigint;
  /** Empty in 0.5. */
  readonly xid: string;
}

export interface GlobalRecord extends RecordHead {
  readonly fields: Omit<Transaction, 'xid' | 'reason' | 'branches'>;
}

export interface BranchRecord extends RecordHead {
  readonly branch: StoredBranch;
  /** Written by 1.5.0 or later. */
  readonly hasLockStatus: boolean;
  /** Seata writes text in the JVM's default charset, which the file does not name. */
  readonly isUtf8: boolean;
}

export type SeataRecord = GlobalRecord | BranchRecord;

function known<Value extends number>(what: string, values: Readonly<Record<string, Value>>, value: number): Value {
  if (!Object.values<number>(values).includes(value)) throw new Error(`unknown ${what} ${value}`);
  return value as Value;
}

function slice(reader: ByteReader, length: number): Buffer {
  if (length < 0) throw new Error('a field has a negative length');
  return reader.bytes.subarray(reader.skip(length), reader.offset);
}

function readGlobal(reader: ByteReader, change: RecordHead['change']): GlobalRecord {
  const [transactionId, timeoutMs] = [reader.i64(), reader.i32()];
  const [applicationId, group, name] = [reader.s16(), reader.s16(), reader.s16()];
  const hasXid = reader.remaining > GLOBAL_END_BYTES;
  const xid = hasXid ? reader.s32() : '';
  if (hasXid) slice(reader, reader.i32()); // applicationData, which no request sets.
  const [beginTimeMs, status] = [Number(reader.i64()), known('status', GlobalStatus, reader.u8())];
  return { change, transactionId, xid, fields: { status, applicationId, group, name, beginTimeMs, timeoutMs } };
}

function inflated(lockKey: Buffer): Buffer {
  const isGzip = lockKey[0] === 0x1f && lockKey[1] === 0x8b;
  return isGzip ? gunzipSync(lockKey, { maxOutputLength: LOCK_KEY_BYTES_MAX }) : lockKey;
}

function readBranch(reader: ByteReader, change: RecordHead['change']): BranchRecord {
  const [transactionId, branchId] = [reader.i64(), reader.i64()];
  const texts = [
    slice(reader, reader.i32()),
    inflated(slice(reader, reader.i32())),
    slice(reader, reader.i16()),
    slice(reader, reader.i32()),
  ];
  const [resourceId = '', lockKey = '', clientId = '', applicationData = ''] = texts.map(String);
  const xid = reader.remaining > 1 ? reader.s32() : '';
  // Before 0.7 the type was not stored. There were only AT and TCC then.
  const storedType = reader.remaining > 1 ? reader.u8() : 0xff;
  const likelyType = lockKey !== '' || resourceId.startsWith('jdbc:') ? BranchType.AT : BranchType.TCC;
  const type = storedType === 0xff ? likelyType : known('branch type', BranchType, storedType);
  const status = known('branch status', BranchStatus, reader.u8());
  const hasLockStatus = reader.remaining > 0;
  if (hasLockStatus) reader.skip(1);
  const branch = { branchId, type, status, resourceId, clientId, applicationData, lockKey };
  return { change, transactionId, xid, branch, hasLockStatus, isUtf8: texts.every((text) => isUtf8(text)) };
}

/** Reads a body and the operation byte after it. With no checksum to go by, it throws on anything unexpected. */
export function decodeRecord(bytes: Buffer, start: number, end: number): SeataRecord {
  const operation = bytes[end - 1] as number;
  if (operation < 1 || operation > 6) throw new Error(`unknown operation ${operation}`);
  const reader = new ByteReader(bytes, start, end - 1);
  const change = CHANGES[(operation - 1) % CHANGES.length] as RecordHead['change'];
  const record = operation <= CHANGES.length ? readGlobal(reader, change) : readBranch(reader, change);
  if (reader.remaining > 0) throw new Error(`a record has ${reader.remaining} bytes too many`);
  const { xid, transactionId } = record;
  if (xid !== '' && transactionId !== 0n && !xid.endsWith(`:${transactionId}`)) {
    throw new Error("a record's xid does not end in its transaction id");
  }
  return record;
}
