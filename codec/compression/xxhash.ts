const [PRIME_1, PRIME_2, PRIME_3, PRIME_4, PRIME_5] = [0x9e3779b1, 0x85ebca77, 0xc2b2ae3d, 0x27d4eb2f, 0x165667b1];

const rotate = (value: number, bits: number): number => (value << bits) | (value >>> (32 - bits));
const mix = (hash: number, value: number, before: number, bits: number, after: number): number =>
  Math.imul(rotate(hash + Math.imul(value, before), bits), after);

/** xxHash32, LZ4's checksum. The `lz4` package has it only in an addon, which one thread alone can load. */
export function xxHash32(bytes: Buffer, seed: number): number {
  let at = 0;
  let hash = seed + PRIME_5;
  if (bytes.length >= 16) {
    const lanes = Int32Array.of(seed + PRIME_1 + PRIME_2, seed + PRIME_2, seed, seed - PRIME_1);
    for (const end = bytes.length & ~15; at < end; at += 4) {
      const lane = (at >> 2) & 3;
      lanes[lane] = mix(lanes[lane] as number, bytes.readInt32LE(at), PRIME_2, 13, PRIME_1);
    }
    hash = [1, 7, 12, 18].reduce((sum, bits, lane) => sum + rotate(lanes[lane] as number, bits), 0);
  }
  hash += bytes.length;
  for (; at + 4 <= bytes.length; at += 4) hash = mix(hash, bytes.readInt32LE(at), PRIME_3, 17, PRIME_4);
  for (; at < bytes.length; at++) hash = mix(hash, bytes[at] as number, PRIME_5, 11, PRIME_1);
  hash = Math.imul(hash ^ (hash >>> 15), PRIME_2);
  hash = Math.imul(hash ^ (hash >>> 13), PRIME_3);
  return (hash ^ (hash >>> 16)) >>> 0;
}
