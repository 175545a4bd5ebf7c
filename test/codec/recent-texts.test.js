import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ByteReader, ByteWriter } from '#codec/bytes.js';
import { seededRandom } from '../support/random.js';

const read = (bytes) => new ByteReader(bytes).text(bytes.length);

/** With a byte on either side, in a slab so small that the text often ends at its edge. */
function written(text) {
  const out = new ByteWriter(8);
  out.u8(1);
  out.text(text);
  out.u8(2);
  return out.take();
}

const assertWrites = (text) => assert.deepEqual(written(text), Buffer.from(`\x01${text}\x02`));

test('xids that differ only in their address are never taken for each other', () => {
  const xids = ['10.0.0.1:8091:5001', '10.0.0.2:8091:5001', '20.0.0.1:8091:5001'];
  for (const first of xids) {
    for (const second of xids) {
      assert.equal(read(Buffer.from(first)), first);
      assertWrites(second);
      assert.equal(read(Buffer.from(second)), second);
    }
  }
});

test('bytes that are no UTF-8 are not written back as they came', () => {
  const text = read(Buffer.from('\x80-1234', 'latin1'));
  assert.equal(text, '\ufffd-1234');
  assertWrites(text);
});

test('whatever was read before, texts are read and written as Buffer does it', () => {
  const random = seededRandom(1);
  const seen = [''];
  for (let round = 0; round < 20_000; round++) {
    // Few lengths and endings, so that most texts share a place in the cache with others.
    const bytes = Buffer.alloc(random.pick([3, 4, 5, 6, 7, 33, 127, 128, 129]), 'a');
    bytes.set(random.pick([[0x62], [0], [0x7f], [0x80], [0xc3, 0xa9]]), random.below(bytes.length - 1));
    assert.equal(read(bytes), bytes.toString());
    seen.push(bytes.toString());
    assertWrites(seen.at(-1));
    assertWrites(random.pick(seen));
  }
});
