import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ByteWriter, clipText } from '#codec/bytes.js';
import { Dialect } from '#codec/dialect.js';
import { ExceptionCode, GlobalStatus } from '#codec/enums.js';
import { FrameKind, readFrame, writeFrame } from '#codec/frame.js';
import { InputBuffer } from '#codec/input-buffer.js';
import { MessageType } from '#codec/messages.js';
import { seataSerializer } from '#codec/seata-serializer.js';
import { framesIn, hex } from '../support/frames.js';

function read(digits) {
  const input = new InputBuffer();
  input.append(hex(digits));
  const frame = readFrame(input);
  return { frame, message: seataSerializer.decode(frame.body, new Dialect('2.0.0')) };
}

test('a head map is read, null values included, and the body follows it', () => {
  const { frame, message } = read(
    'dada01 00000025 001b 000100 00000007 0001 61 0001 62 0001 63 ffff 0001 0000ea60 0002 6869',
  );
  assert.deepEqual(
    [...frame.headMap],
    [
      ['a', 'b'],
      ['c', ''],
    ],
  );
  assert.deepEqual(message, { type: MessageType.GlobalBeginRequest, timeout: 60_000, transactionName: 'hi' });
});

for (const [what, code, digits] of [
  ['stray bytes', 'BAD_MAGIC', '47'],
  ['a frame over 8 MiB, from its header alone', 'FRAME_TOO_LARGE', 'dada01 00800001 0010 000100 00000001 0001'],
  ['a frame shorter than its header', 'BAD_FRAME', 'dada01 00000000 0010 000100 00000001 0001'],
  ['a head longer than its frame', 'BAD_FRAME', 'dada01 00000012 0013 000100 00000001 0001'],
  ['an unknown type code', 'UNKNOWN_TYPE', 'dada01 00000012 0010 000100 00000001 7fff'],
  ['a text that runs past the frame', 'TRUNCATED', 'dada01 00000018 0010 000100 00000001 0001 00000000 0009 616263'],
  ['an unknown branch type', 'BAD_VALUE', 'dada01 00000015 0010 000100 00000001 000b 0000 09'],
  ['a merge inside a merge', 'BAD_VALUE', 'dada01 0000001a 0010 020100 00000001 003b 00000004 0001 003b'],
]) {
  test(`refuses ${what}`, () => assert.throws(() => read(digits), { code }));
}

test('a header that Java sent alone is stepped over, whatever its lengths say', () => {
  const ping = 'dada01 00000010 0010 030100 00000002';
  for (const lengths of ['00000000 0000', '000000aa 0010', '00000010 0010', 'ffffffff ffff']) {
    const bytes = [...hex(`dada01 ${lengths} 010200 00000001 ${ping}`)].map((byte) => Buffer.of(byte));
    assert.deepEqual(
      framesIn(bytes).map(({ id, body }) => `${id}: ${body.remaining}`),
      ['1: 0', '2: 0'],
    );
  }
});

test('a message that does not fit the wire leaves nothing behind', () => {
  const out = new ByteWriter();
  const message = { type: MessageType.GlobalStatusRequest, xid: '锁'.repeat(11_000), extraData: '' };
  assert.throws(() => writeFrame(out, FrameKind.Request, 1, message, seataSerializer, new Dialect('')), {
    code: 'LIMIT',
  });
  assert.equal(out.length, 0);
});

test('text is clipped between characters', () => assert.equal(clipText('a😀😀', 8), 'a😀'));

test('exception codes take the ordinals of each client release', () => {
  const { LockKeyConflict, LockKeyConflictFailFast, FailedStore, BeginFailed } = ExceptionCode;
  const ordinals = (version) =>
    [BeginFailed, LockKeyConflict, FailedStore, LockKeyConflictFailFast].map((code) =>
      new Dialect(version).exceptionOrdinal(code),
    );
  assert.deepEqual(ordinals('0.7.1'), [0, 1, 16, 1]);
  assert.deepEqual(ordinals('0.8.1'), [1, 2, 17, 2]);
  assert.deepEqual(ordinals('1.4.2'), [1, 2, 18, 2]);
  assert.deepEqual(ordinals('1.8.0'), [1, 2, 18, 19]);
  assert.deepEqual(ordinals('2.7.0-SNAPSHOT'), [1, 2, 18, 20]);
});

test('no client is sent a status that its release lacks', () => {
  const highest = (version) =>
    Math.max(...Object.values(GlobalStatus).map((status) => new Dialect(version).globalStatus(status)));
  assert.deepEqual(['nonsense', '1.4.2', '1.5.0', '2.3.0', '2.4.0'].map(highest), [15, 15, 17, 17, 20]);
});
