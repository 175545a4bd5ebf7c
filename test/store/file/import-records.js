// Records in Seata's newest layout, for histories that a recording cannot bring about.
import { ByteWriter } from '#codec/bytes.js';
import { BranchStatus, GlobalStatus } from '#codec/enums.js';

export const xidOf = (id) => `10.0.0.1:8091:${id}`;

const OPERATIONS = { add: 1, update: 2, remove: 3 };

function record(operation, id, writeBody) {
  const out = new ByteWriter();
  out.skip(4);
  out.i64(BigInt(id));
  writeBody(out);
  out.u8(operation);
  out.patchI32(0, out.length - 4);
  return out.take();
}

export const global = (change, id, status = 'Begin', beginTimeMs = Date.now()) =>
  record(OPERATIONS[change], id, (out) => {
    out.i32(60_000);
    for (const text of ['app', 'group', 'name']) out.s16(text);
    for (const text of [xidOf(id), '']) out.s32(text);
    out.i64(BigInt(beginTimeMs));
    out.u8(GlobalStatus[status] ?? status);
  });

export const branch = (change, id, branchId, lockKey = '', { status = 'Registered', data = '' } = {}) =>
  record(OPERATIONS[change] + 3, id, (out) => {
    out.i64(BigInt(branchId));
    out.s32('db');
    out.i32(Buffer.from(lockKey).length);
    out.raw(Buffer.from(lockKey));
    out.s16('app:10.0.0.2:50000');
    for (const text of [data, xidOf(id)]) out.s32(text);
    for (const byte of [0, BranchStatus[status], 0]) out.u8(byte);
  });
