import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { loadLz4 } from '#codec/compression/lz4.js';
import { decodeBlockInJavaScript, nativeDecodeBlock } from '#codec/compression/lz4-block.js';
import { framesIn, hex, recordings } from '../support/frames.js';
import { seededRandom } from '../support/random.js';
import { mutated } from './mutation.js';

const native = nativeDecodeBlock();
const skip = native === undefined && 'install a C++ compiler (Debian: g++ make) and run npm ci again';

function decoded(decodeBlock, block, room) {
  const output = Buffer.alloc(room);
  const size = decodeBlock(block, output);
  return size < 0 ? undefined : output.subarray(0, size);
}

/** Noise, runs, and copies of what came before, so that every kind of sequence appears. */
function compressible(random) {
  let bytes = random.bytes(1 + random.below(20));
  for (let count = random.below(12); count > 0; count--) {
    const length = random.below(random.pick([8, 70, 600, 20_000]));
    const pattern = bytes.subarray(random.below(bytes.length)).subarray(0, 1 + random.below(300));
    bytes = Buffer.concat([bytes, random.chance(0.3) ? random.bytes(length % 700) : Buffer.alloc(length, pattern)]);
  }
  return bytes;
}

function compressed(bytes) {
  const { encodeBlock, encodeBound } = createRequire(import.meta.url)('lz4');
  const block = Buffer.alloc(encodeBound(bytes.length));
  return block.subarray(0, encodeBlock(bytes, block));
}

test('both decoders give back what the reference encoder was given, and neither overruns its room', { skip }, () => {
  for (let seed = 0; seed < 300; seed++) {
    const bytes = compressible(seededRandom(seed));
    for (const decodeBlock of [native, decodeBlockInJavaScript]) {
      assert.deepEqual(decoded(decodeBlock, compressed(bytes), bytes.length), bytes, `seed ${seed}`);
      assert.equal(decoded(decodeBlock, compressed(bytes), bytes.length - 1), undefined, `seed ${seed}`);
    }
  }
});

test('a damaged block that both decoders accept means the same to both', { skip }, () => {
  let accepted = 0;
  for (let seed = 0; seed < 1000; seed++) {
    const random = seededRandom(seed);
    const block = mutated(random, [compressed(compressible(random))]);
    const [theirs, ours] = [native, decodeBlockInJavaScript].map((decodeBlock) => decoded(decodeBlock, block, 100_000));
    if (theirs === undefined || ours === undefined) continue;
    assert.deepEqual(ours, theirs, `seed ${seed}`);
    accepted++;
  }
  assert.ok(accepted > 100);
});

for (const [what, digits] of [
  ['nothing', ''],
  ['literals beyond its end', '30 6162'],
  ['a length without end', 'f0 ffff'],
  ['half a distance', '10 61 01'],
  ['a distance of zero', '10 61 0000 10 62'],
  ['a distance before the start of the output', '10 61 0200 10 62'],
  ['no last literals', '10 61 0100'],
]) {
  test(`a block with ${what} is refused`, () =>
    assert.equal(decoded(decodeBlockInJavaScript, hex(digits), 999), undefined));
}

test('both decoders read what Java wrote, in both containers', { skip }, () => {
  const frames = recordings(/lz4/).flatMap(({ frames }) => framesIn(frames.map(({ bytes }) => bytes)));
  const bodies = frames.filter(({ compressor }) => compressor !== 0).map(({ body }) => body.rest());
  const read = (decodeBlock) =>
    bodies.filter(({ length }) => length).map((body) => loadLz4(decodeBlock).decompress(body, 1e6));
  assert.ok(read(native).length > 30);
  assert.deepEqual(read(decodeBlockInJavaScript), read(native));
});
