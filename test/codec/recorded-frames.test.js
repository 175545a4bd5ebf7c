import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ByteWriter } from '#codec/bytes.js';
import { Dialect } from '#codec/dialect.js';
import { FrameKind, readFrame, writeFrame } from '#codec/frame.js';
import { InputBuffer } from '#codec/input-buffer.js';
import { seataSerializer } from '#codec/seata-serializer.js';
import { inRecordedForm, recordings, withoutJavaQuirks } from '../support/frames.js';

function decode(chunks, dialect) {
  const input = new InputBuffer();
  const decoded = [];
  for (const chunk of chunks) {
    input.append(chunk);
    for (let frame = readFrame(input); frame; frame = readFrame(input)) {
      decoded.push({
        frame,
        message: frame.kind < FrameKind.Ping ? seataSerializer.decode(frame.body, dialect) : undefined,
      });
    }
  }
  assert.equal(input.length, 0);
  return decoded;
}

const asRecorded = ({ frame, message }) =>
  message ? inRecordedForm(message) : { type: 'HeartbeatMessage', ping: frame.kind === FrameKind.Ping };

for (const { name, version, frames } of recordings(/^(?!0\.6).*-seata\.jsonl$/)) {
  const dialect = new Dialect(version);

  test(`${name} decodes to the recorded fields, cut at every byte`, () => {
    assert.ok(frames.length > 20);
    for (const { bytes, message } of frames) {
      const expected = [withoutJavaQuirks(message)];
      for (let cut = 0; cut < bytes.length; cut++) {
        const chunks = [bytes.subarray(0, cut), bytes.subarray(cut)];
        assert.deepEqual(decode(chunks, dialect).map(asRecorded), expected);
      }
    }
  });

  test(`${name} decodes as one stream, a byte at a time`, () => {
    const chunks = [...Buffer.concat(frames.map(({ bytes }) => bytes))].map((byte) => Buffer.of(byte));
    const expected = frames.map(({ message }) => withoutJavaQuirks(message));
    assert.deepEqual(decode(chunks, dialect).map(asRecorded), expected);
  });

  test(`${name} is encoded to the bytes that Java wrote`, () => {
    for (const { bytes } of frames) {
      const [{ frame, message }] = decode([bytes], dialect);
      const out = new ByteWriter();
      writeFrame(out, frame.kind, frame.id, message, seataSerializer, dialect);
      assert.equal(out.take().toString('hex'), bytes.toString('hex'));
    }
  });
}
