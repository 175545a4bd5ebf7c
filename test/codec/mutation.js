import { hex } from '../support/frames.js';

const EDGE_BYTES = [0, 1, 0x7f, 0x80, 0xff];

/** One of `seeds` with a few bytes changed, added or removed. */
export function mutated(random, seeds) {
  if (random.chance(0.03)) return random.bytes(random.below(64));
  let bytes = Buffer.from(random.pick(seeds));
  for (let count = 1 + random.below(random.pick([1, 2, 6])); count > 0 && bytes.length > 0; count--) {
    const at = random.below(bytes.length);
    const spliced = (removed, added) => Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
    const other = random.pick(seeds).subarray(random.below(bytes.length));
    bytes = random.pick([
      () => spliced(1, random.bytes(1)),
      () => spliced(1, Buffer.of(bytes[at] ^ (1 << random.below(8)))),
      () => spliced(1, Buffer.of(random.pick(EDGE_BYTES))),
      () => spliced(4, hex(random.pick(['7fffffff', 'ffffffff', '80000000', 'ffffff7f']))),
      () => spliced(0, random.bytes(1 + random.below(4))),
      () => spliced(1 + random.below(8), Buffer.alloc(0)),
      () => spliced(random.below(20), other.subarray(0, random.below(80))),
      () => spliced(0, Buffer.alloc(random.below(400), bytes.subarray(at, at + 1 + random.below(3)))),
      () => bytes.subarray(0, at),
    ])();
  }
  return bytes;
}
