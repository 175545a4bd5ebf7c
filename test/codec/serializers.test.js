import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ByteReader, ByteWriter } from '#codec/bytes.js';
import { Dialect } from '#codec/dialect.js';
import { BranchStatus, BranchType, ExceptionCode, GlobalStatus } from '#codec/enums.js';
import { hessianSerializer } from '#codec/java/hessian.js';
import { jsonbSerializer } from '#codec/java/jsonb.js';
import { MessageType } from '#codec/messages.js';
import { protobufSerializer } from '#codec/protobuf/serializer.js';
import { seataSerializer } from '#codec/seata-serializer.js';
import { hex } from '../support/frames.js';

const [hessian, jsonb, protobuf] = [hessianSerializer, jsonbSerializer, protobufSerializer].map((of) => of('io.seata'));
const NEWEST = new Dialect('2.7.0');
const MERGED = 'io.seata.core.protocol.MergedWarpMessage';
const BEGIN = 'io.seata.core.protocol.transaction.GlobalBeginRequest';
const REGISTERED = 'io.seata.core.protocol.transaction.BranchRegisterResponse';

/** Hex digits, and texts between quotes behind a one-byte length. */
const bytesOf = (notation) =>
  Buffer.concat(
    notation.split("'").map((part, at) => (at % 2 ? Buffer.from([part.length, ...Buffer.from(part)]) : hex(part))),
  );
const decode = (serializer, bytes) => serializer.decode(new ByteReader(bytes), NEWEST);

function encode(serializer, message, dialect = NEWEST) {
  const out = new ByteWriter();
  serializer.encode(message, out, dialect);
  return out.take();
}

for (const [serializer, what, code, notation] of [
  [hessian, 'an unknown class', 'UNKNOWN_TYPE', "43 30'java.lang.ProcessBuilder' 90 60"],
  [hessian, 'an unknown class in a field without use', 'UNKNOWN_TYPE', `43 30'${BEGIN}' 91 'ctx' 60 43 'Gadget' 90 61`],
  [hessian, 'an unknown list class', 'UNKNOWN_TYPE', "70 'Gadget'"],
  [hessian, 'deep nesting', 'LIMIT', '79'.repeat(10_000)],
  [hessian, 'a list longer than the body', 'TRUNCATED', '58 49 7fffffff 4e'],
  [hessian, 'a million values', 'LIMIT', `58 49 7fffffff ${'78'.repeat(1_000_000)}`],
  [hessian, 'a repeated entry', 'BAD_VALUE', `43 30'${MERGED}' 91 'msgs' 60 7a 43 30'${BEGIN}' 90 61 51 92`],
  [hessian, 'a merge inside a merge', 'BAD_VALUE', `43 30'${MERGED}' 91 'msgs' 60 79 60 78`],
  [hessian, 'a text for a number', 'BAD_VALUE', `43 30'${BEGIN}' 91 'timeout' 60 'soon'`],
  [jsonb, 'an unknown class', 'UNKNOWN_TYPE', "92 79'java.lang.ProcessBuilder' 00 a6 a5"],
  [jsonb, 'deep nesting', 'LIMIT', '95'.repeat(10_000)],
  [jsonb, 'a million values', 'LIMIT', `a4 48 7fffffff ${'94'.repeat(1_000_000)}`],
  [jsonb, 'a reference', 'BAD_VALUE', `92 79'${MERGED}' 00 a6 79'msgs' 95 93 4a24 a5`],
  [jsonb, 'an unknown result code', 'BAD_VALUE', `92 7938'${REGISTERED}' 00 a6 79'resultCode' 02 a5`],
  [protobuf, 'an unknown message', 'UNKNOWN_TYPE', "000000'google.protobuf.Any'"],
  [
    protobuf,
    'deep groups',
    'BAD_VALUE',
    `000000'io.seata.protocol.protobuf.GlobalBeginRequestProto' ${'7b'.repeat(99_999)}`,
  ],
  [
    protobuf,
    'a million fields',
    'LIMIT',
    `000000'io.seata.protocol.protobuf.MergedWarpMessageProto' ${'1801'.repeat(1e6)}`,
  ],
]) {
  test(`${serializer.name} refuses ${what}`, () =>
    assert.throws(() => decode(serializer, bytesOf(notation)), { code }));
}

test('the compact forms of a long are read', () => {
  const inHessian = (long) => decode(hessian, bytesOf(`43 30'${REGISTERED}' 91 'branchId' 60 ${long}`)).branchId;
  const inJsonb = (long) => decode(jsonb, bytesOf(`92 7938'${REGISTERED}' 00 a6 79'branchId' ${long} a5`)).branchId;
  const values = [-8n, 15n, -2048n, 2047n, -262_144n, 262_143n, -(2n ** 31n)];
  assert.deepEqual(['d8', 'ef', 'f000', 'ffff', '380000', '3fffff', '5980000000'].map(inHessian), values);
  assert.deepEqual(['d8', 'ef', 'c800', 'd7ff', 'c00000', 'c7ffff', 'bf80000000'].map(inJsonb), values);
});

for (const serializer of [hessian, jsonb, protobuf]) {
  test(`${serializer.name} refuses a name that the seata serializer could not carry on`, () => {
    const message = { type: MessageType.GlobalBeginRequest, timeout: 1, transactionName: '锁'.repeat(11_000) };
    assert.throws(() => decode(serializer, encode(serializer, message)), { code: 'LIMIT' });
  });
}

test('every serializer reads a report of the newest branch status', () => {
  const status = BranchStatus.PhaseOne_PrepareFailed;
  const report = { type: 13, xid: 'x', branchId: 1n, status, resourceId: '', applicationData: '', branchType: 0 };
  for (const serializer of [seataSerializer, hessian, jsonb, protobuf]) {
    assert.deepEqual(decode(serializer, encode(serializer, report)), report, serializer.name);
  }
});

test('half a surrogate pair becomes what Java would have made of it', () => {
  const message = decode(hessian, bytesOf(`43 30'${BEGIN}' 91 'transactionName' 60 02 61 eda0bd`));
  assert.equal(message.transactionName, 'a?');
});

const ended = (globalStatus, transactionExceptionCode) => ({
  type: MessageType.GlobalCommitResponse,
  resultCode: 0,
  msg: '',
  transactionExceptionCode,
  globalStatus,
});

test('protobuf is sent only the values of its own enums, whatever the release', () => {
  const sent = (...values) => decode(protobuf, encode(protobuf, ended(...values)));
  const statuses = Object.values(GlobalStatus).map((status) => sent(status, 0).globalStatus);
  assert.equal(Math.max(...statuses), GlobalStatus.Finished);
  assert.equal(sent(0, ExceptionCode.LockKeyConflictFailFast).transactionExceptionCode, ExceptionCode.LockKeyConflict);
  assert.equal(sent(0, ExceptionCode.BeginFailed).transactionExceptionCode, ExceptionCode.Unknown);
  const failedStore = (version) => encode(protobuf, ended(0, ExceptionCode.FailedStore), new Dialect(version)).at(-1);
  assert.deepEqual(['0.9.0', '1.0.0'].map(failedStore), [16, 17]);
  const call = { type: 3, xid: 'x', branchId: 1n, branchType: BranchType.XA, resourceId: 'r', applicationData: '' };
  assert.throws(() => encode(protobuf, call), /has no branch type XA/);
});

test('Hessian is sent the names that the release has', () => {
  const sent = (version, ...values) => encode(hessian, ended(...values), new Dialect(version)).toString('latin1');
  const { FailedLockGlobalTransaction, LockKeyConflictFailFast } = ExceptionCode;
  assert.match(
    sent('1.4.2', GlobalStatus.CommitRetryTimeout, LockKeyConflictFailFast),
    /LockKeyConflictC.*CommitFailed$/s,
  );
  assert.match(sent('2.2.0', 0, FailedLockGlobalTransaction), /Transcation/);
  assert.match(sent('2.3.0', 0, FailedLockGlobalTransaction), /FailedLockGlobalTransaction/);
});
