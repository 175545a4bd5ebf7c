// LZ4 in its two containers: lz4-java's `LZ4Block` stream (clients up to 2.5) and the standard frame (from 2.6).

import { ByteReader } from '../bytes.js';
import { CappedOutput, type Decompressor, decompressor, tooLarge } from './decompressor.js';
import { type DecodeBlock, decodeBlockInJavaScript, nativeDecodeBlock } from './lz4-block.js';
import { xxHash32 } from './xxhash.js';

const STREAM_MAGIC = 'LZ4Block';
const STREAM_SEED = 0x9747b28c;
const Method = { Stored: 0x10, Compressed: 0x20 } as const;
const FRAME_MAGIC = 0x184d2204;
const Flag = { Independent: 0x20, BlockChecksums: 0x10, ContentSize: 0x08, ContentChecksum: 0x04 } as const;
/** The bits of the version, and of a dictionary's presence. */
const FIXED_FLAGS = 0xc1;
const VERSION_1 = 0x40;
const EXPANSION_MAX = 255;

const take = (reader: ByteReader, count: number): Buffer => reader.bytes.subarray(reader.skip(count), reader.offset);
const u32 = (reader: ByteReader): number => reader.bytes.readUInt32LE(reader.skip(4));

function check(isRight: boolean, otherwise: string): void {
  if (!isRight) throw new Error(otherwise);
}

function readStream(reader: ByteReader, output: CappedOutput, decodeBlock: DecodeBlock): void {
  for (;;) {
    check(reader.text(STREAM_MAGIC.length) === STREAM_MAGIC, 'no magic number');
    const [method, storedBytes, size, checksum] = [reader.u8() & 0xf0, u32(reader), u32(reader), u32(reader)];
    if (size === 0) return;
    const block = take(reader, storedBytes);
    check(size <= storedBytes * EXPANSION_MAX, 'a block of an impossible size');
    const room = output.room(size);
    if (method === Method.Stored) check(storedBytes === size && block.copy(room) === size, 'a bad block');
    else check(method === Method.Compressed && decodeBlock(block, room) === size, 'a bad block');
    check((xxHash32(room, STREAM_SEED) & 0x0fffffff) === checksum, 'wrong checksum');
    output.length += size;
  }
}

function readFrame(reader: ByteReader, output: CappedOutput, decodeBlock: DecodeBlock, bytesMax: number): void {
  reader.skip(4);
  const flags = reader.u8();
  check((flags & FIXED_FLAGS) === VERSION_1 && (flags & Flag.Independent) !== 0, 'an unsupported kind of frame');
  const blockBytesMax = 2 ** (8 + 2 * ((reader.u8() >> 4) & 7));
  if (flags & Flag.ContentSize) reader.skip(8);
  const descriptor = reader.bytes.subarray(4, reader.offset);
  check(reader.u8() === ((xxHash32(descriptor, 0) >> 8) & 0xff), 'wrong checksum');
  for (let header = u32(reader); header !== 0; header = u32(reader)) {
    const block = take(reader, header & 0x7fffffff);
    if (flags & Flag.BlockChecksums) check(u32(reader) === xxHash32(block, 0), 'wrong checksum');
    if (header >>> 31) {
      output.append(block);
      continue;
    }
    const possible = Math.min(blockBytesMax, block.length * EXPANSION_MAX);
    const room = output.room(Math.min(possible, bytesMax - output.length));
    const size = decodeBlock(block, room);
    // The decoder does not tell a bad block from one that lacked room.
    if (size < 0 && room.length < possible) throw tooLarge(bytesMax);
    check(size >= 0, 'a bad block');
    output.length += size;
  }
  if (flags & Flag.ContentChecksum) check(u32(reader) === xxHash32(output.result(), 0), 'wrong checksum');
}

export function loadLz4(decodeBlock = nativeDecodeBlock() ?? decodeBlockInJavaScript): Decompressor {
  return decompressor('LZ4', true, (body, bytesMax) => {
    const output = new CappedOutput(bytesMax);
    (body.readUInt32LE(0) === FRAME_MAGIC ? readFrame : readStream)(
      new ByteReader(body),
      output,
      decodeBlock,
      bytesMax,
    );
    return output.result();
  });
}
