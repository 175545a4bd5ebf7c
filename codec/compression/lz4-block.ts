// An LZ4 block: sequences of literal bytes, each but the last followed by a copy of earlier output.

import { createRequire } from 'node:module';
import { isMainThread } from 'node:worker_threads';

/** Returns the size of the output, or a negative number if the block is bad or `output` is too small for it. */
export type DecodeBlock = (block: Buffer, output: Buffer) => number;

const FAILED = -1;
const MATCH_BYTES_MIN = 4;
/** From this length on, a call into the runtime costs less than a loop. */
const BULK_BYTES_MIN = 64;

export const decodeBlockInJavaScript: DecodeBlock = (block, output) => {
  let from = 0;
  let to = 0;
  /** A length of 15 goes on in the bytes that follow, up to the first that is not 255. */
  const lengthOf = (nibble: number): number => {
    let length = nibble;
    for (let more = nibble === 15 ? 255 : 0; more === 255; length += more) more = block[from++] ?? 0;
    return length;
  };
  while (from < block.length) {
    const token = block[from++] as number;
    const literalsEnd = lengthOf(token >> 4) + from;
    if (literalsEnd > block.length || literalsEnd - from > output.length - to) return FAILED;
    if (literalsEnd - from >= BULK_BYTES_MIN) to += block.copy(output, to, from, literalsEnd);
    else while (from < literalsEnd) output[to++] = block[from++] as number;
    if (literalsEnd === block.length) return to;

    if (literalsEnd + 2 > block.length) return FAILED;
    const distance = block.readUInt16LE(literalsEnd);
    from = literalsEnd + 2;
    const matchEnd = to + lengthOf(token & 15) + MATCH_BYTES_MIN;
    if (distance === 0 || distance > to || matchEnd > output.length) return FAILED;
    // A match that is longer than its distance repeats itself, which is what `fill` does with a pattern.
    if (matchEnd - to >= BULK_BYTES_MIN) {
      output.fill(output.subarray(to - distance, to), to, matchEnd);
      to = matchEnd;
    } else for (; to < matchEnd; to++) output[to] = output[to - distance] as number;
  }
  return FAILED;
};

/** The optional package `lz4` is faster, but it needs a compiler to install, and only one thread can load its addon. */
export function nativeDecodeBlock(): DecodeBlock | undefined {
  try {
    return isMainThread ? createRequire(import.meta.url)('lz4').decodeBlock : undefined;
  } catch {
    return undefined;
  }
}
