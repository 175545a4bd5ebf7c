import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ByteWriter } from '#codec/bytes.js';
import { Dialect } from '#codec/dialect.js';
import { FrameKind } from '#codec/frame.js';
import { applicationIdIn, refusalOfFormat } from '#codec/unsupported.js';
import {
  framesIn,
  framingOf,
  inRecordedForm,
  loadBodyDecoder,
  recordings,
  SUPPORTED,
  UNSUPPORTED,
  withoutJavaQuirks,
} from '../support/frames.js';

const decodeBody = await loadBodyDecoder();

for (const { name, version, frames } of recordings(SUPPORTED)) {
  const framing = framingOf(name);
  const dialect = new Dialect(version, name.startsWith('0.6') ? 0 : 1);
  const decode = (chunks) => framesIn(chunks, framing).map((frame) => ({ frame, ...decodeBody(frame, dialect) }));
  const asRecorded = ({ frame, message }) =>
    message ? inRecordedForm(message) : { type: 'HeartbeatMessage', ping: frame.kind === FrameKind.Ping };
  function encode({ frame, message, serializer }) {
    const out = new ByteWriter();
    framing.write(out, frame.kind, frame.id, message, serializer, dialect);
    return out.take();
  }

  test(`${name} decodes to the recorded fields, whole and a byte at a time`, () => {
    assert.ok(frames.length > 15);
    const expected = frames.map(({ message }) => withoutJavaQuirks(message));
    const stream = Buffer.concat(frames.map(({ bytes }) => bytes));
    assert.deepEqual(decode([stream]).map(asRecorded), expected);
    assert.deepEqual(decode([...stream].map((byte) => Buffer.of(byte))).map(asRecorded), expected);
  });

  if (/-seata\.jsonl/.test(name)) {
    test(`${name} decodes when cut at any byte`, () => {
      for (const { bytes, message } of frames) {
        for (let cut = 0; cut < bytes.length; cut++) {
          const chunks = [bytes.subarray(0, cut), bytes.subarray(cut)];
          assert.deepEqual(decode(chunks).map(asRecorded), [withoutJavaQuirks(message)]);
        }
      }
    });
  }

  if (/-(seata|protobuf|grpc)\.jsonl/.test(name)) {
    // Servers of version 0 differ in the async flag of a response, which clients ignore.
    const comparable = (bytes) => bytes.toString('hex').replace(/^dada00(5|6)0/, (_, flags) => `dada00${flags - 4}0`);
    test(`${name} is encoded to the bytes that Java wrote`, () => {
      for (const { bytes } of frames) assert.equal(comparable(encode(decode([bytes])[0])), comparable(bytes));
    });
  }

  // In a merged message Java repeats values by reference. test/interop/formats.test.js shows that it reads ours.
  if (/kryo/.test(name)) {
    test(`${name} is encoded to the bytes that Java wrote, or if merged to the same values`, () => {
      for (const { bytes, message } of frames) {
        const [recorded] = decode([bytes]);
        if (message.msgs || message.resultMessages)
          assert.deepEqual(decode([encode(recorded)])[0].message, recorded.message);
        else assert.equal(encode(recorded).toString('hex'), bytes.toString('hex'));
      }
    });
  }

  // Ours are plainer than Java's. test/interop/formats.test.js shows that Java reads them.
  if (/hessian|fastjson2/.test(name)) {
    test(`${name} is encoded with the same class names and values`, () => {
      const classNames = (bytes) => bytes.toString('latin1').match(/(?<!\[)(io|org\.apache)\.seata(\.[a-z]+)+\.[A-Z]/g);
      for (const { bytes } of frames) {
        const [recorded] = decode([bytes]);
        const ours = encode(recorded);
        assert.deepEqual(decode([ours])[0].message, recorded.message);
        for (const className of classNames(bytes) ?? []) assert.ok(ours.includes(className), className);
      }
    });
  }
}

for (const { name, frames } of recordings(UNSUPPORTED)) {
  test(`${name} is refused by name, with the application that sent it`, () => {
    const format = /(\w+)\.jsonl/.exec(name)[1];
    const setting = format === 'sevenz' ? 'compressor=none' : 'serialization=seata';
    assert.ok(frames.length >= 2);
    for (const { bytes, message } of frames) {
      const [frame] = framesIn([bytes]);
      assert.match(refusalOfFormat(frame).message, new RegExp(` ${format}, .* set transport.${setting} on`));
      assert.equal(applicationIdIn(frame), format === 'sevenz' ? undefined : message.applicationId);
    }
  });
}
