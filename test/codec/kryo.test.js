import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ByteReader, ByteWriter } from '#codec/bytes.js';
import { Dialect } from '#codec/dialect.js';
import { ExceptionCode, GlobalStatus } from '#codec/enums.js';
import { kryoSerializer } from '#codec/kryo/serializer.js';
import { MessageType } from '#codec/messages.js';
import { framesIn, hex, recordings } from '../support/frames.js';

const decode = (bytes, version) => kryoSerializer.decode(new ByteReader(bytes), new Dialect(version));
const bodyOf = ({ bytes }) => framesIn([bytes])[0].body.rest();

function encode(message, version) {
  const out = new ByteWriter();
  kryoSerializer.encode(message, out, new Dialect(version));
  return out.take();
}

// In 1.5.2: a merged request up to the length of its entries, with no ids; and a begin up to its name.
const MERGED = '3f01 00 1601 00 1601';
const BEGIN = '3201 00 00 02';

for (const [what, code, digits, version = '1.5.2'] of [
  ['an unknown id', 'UNKNOWN_TYPE', '1501'],
  ['an unknown class name', 'UNKNOWN_TYPE', `0100 ${Buffer.from('java.lang.ProcessBuilde').toString('hex')}f2 01`],
  ['a class name that was never spelt out', 'BAD_VALUE', '0105 01'],
  ['a list of another class', 'UNKNOWN_TYPE', '3f01 00 1701 00'],
  ['an object in a field without use', 'BAD_VALUE', '3201 1501 00 02 00'],
  ['a merge inside a merge', 'BAD_VALUE', `${MERGED} 01 ${MERGED} 00`],
  ['a merge inside a list of one class', 'BAD_VALUE', '3e01 00 1501 01 1501 82 3e 00 01', '1.6.1'],
  ['a repeated entry', 'BAD_VALUE', `${MERGED} 02 ${BEGIN} 00 3205`],
  ['a null entry', 'BAD_VALUE', `${MERGED} 01 00`],
  ['a null id', 'BAD_VALUE', '3f01 00 1601 01 00 1601 00'],
  ['a text that repeats a message', 'BAD_VALUE', `${BEGIN} 02`],
  ['a list longer than the body', 'TRUNCATED', `${MERGED} ff01 ${BEGIN} 00`],
  ['more entries than a merge can have', 'LIMIT', `${MERGED} ffffffff07`],
  ['a text longer than the body', 'TRUNCATED', `${BEGIN} 01 ffffffff0f`],
  ['an integer without end', 'BAD_VALUE', '3201 00 00 ffffffffffff'],
  ['a name that the seata serializer could not carry on', 'LIMIT', `${BEGIN} 01 ${'61'.repeat(40_000)}e1`],
  [
    'a text repeated beyond the size of a frame',
    'LIMIT',
    `${MERGED} ff07 ${BEGIN} 01 ${'61'.repeat(30_000)}e1 ${`${BEGIN} 06`.repeat(1022)}`,
  ],
  ['anything but a registration before one', 'BAD_VALUE', `${BEGIN} 00`, ''],
]) {
  test(`kryo refuses ${what}`, () => assert.throws(() => decode(hex(digits), version), { code }));
}

test('a registration is read without knowing its release, though releases use one id for different classes', () => {
  const typesById = new Map();
  for (const { frames } of recordings(/^[01].*kryo/)) {
    for (const frame of frames.filter(({ message }) => /^Register..Request/.test(message.type))) {
      const { type, version, applicationId } = decode(bodyOf(frame), '');
      assert.deepEqual(
        [type, version, applicationId],
        [MessageType[frame.message.type], frame.message.version, 'café-app'],
      );
      typesById.set(bodyOf(frame)[0], new Set(typesById.get(bodyOf(frame)[0])).add(type));
    }
  }
  assert.equal(typesById.get(0x41).size, 2);
});

test('a registration may repeat a text', () => {
  const { applicationId, transactionServiceGroup } = decode(hex('4301 01 6170f0 00 00 03 01 312e342eb2'), '');
  assert.deepEqual([applicationId, transactionServiceGroup], ['app', 'app']);
});

test('a release whose ids are not fixed is refused, with its application and what to set', () => {
  const [{ frames }] = recordings(/2\.6\.0-kryo/);
  for (const frame of frames) {
    assert.throws(() => decode(bodyOf(frame), ''), {
      code: 'UNSUPPORTED_FORMAT',
      message: /"café-app" uses the serializer kryo, .* 2\.6\.0; set transport.serialization=seata/,
    });
  }
});

test('kryo is sent only the values that the release has', () => {
  const ended = {
    type: MessageType.GlobalCommitResponse,
    resultCode: 0,
    msg: '',
    transactionExceptionCode: ExceptionCode.LockKeyConflictFailFast,
    globalStatus: GlobalStatus.CommitRetryTimeout,
  };
  const { transactionExceptionCode, globalStatus } = decode(encode(ended, '1.4.2'), '1.4.2');
  assert.deepEqual(
    [transactionExceptionCode, globalStatus],
    [ExceptionCode.LockKeyConflict, GlobalStatus.CommitFailed],
  );
  assert.throws(() => encode({ ...ended, type: MessageType.GlobalReportResponse }, '0.8.1'), { code: 'UNKNOWN_TYPE' });
});
