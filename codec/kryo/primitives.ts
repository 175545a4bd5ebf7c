// Kryo's integers and texts. They are the same in Kryo 4 and 5.

import type { ByteReader, ByteWriter } from '../bytes.js';
import { readChars, writeChars } from '../java/chars.js';
import { WireError } from '../wire-error.js';

/** Up to five bytes of seven bits, the lowest first. The top bit of each says that another follows. */
export function readVarInt(body: ByteReader): number {
  let value = 0;
  for (let shift = 0; shift < 35; shift += 7) {
    const byte = body.u8();
    value |= (byte & 0x7f) << shift;
    if (byte < 0x80) return value >>> 0;
  }
  throw new WireError('BAD_VALUE', 'an integer of more than five bytes');
}

export function writeVarInt(out: ByteWriter, value: number): void {
  let left = value >>> 0;
  for (; left >= 0x80; left >>>= 7) out.u8((left & 0x7f) | 0x80);
  out.u8(left);
}

/** A signed integer has its sign in the lowest bit. */
export function readInt(body: ByteReader): number {
  const value = readVarInt(body);
  return (value >>> 1) ^ -(value & 1);
}

export const writeInt = (out: ByteWriter, value: number): void => writeVarInt(out, (value << 1) ^ (value >> 31));

/** As an int, but of up to nine bytes, and the ninth has eight bits. */
export function readLong(body: ByteReader): bigint {
  let value = 0n;
  for (let shift = 0n; ; shift += 7n) {
    const byte = body.u8();
    const isLast = byte < 0x80 || shift === 56n;
    value |= BigInt(isLast ? byte : byte & 0x7f) << shift;
    if (isLast) return (value >> 1n) ^ -(value & 1n);
  }
}

export function writeLong(out: ByteWriter, value: bigint): void {
  let left = (value << 1n) ^ (value >> 63n);
  for (let count = 0; count < 8 && left >= 0x80n; count++, left >>= 7n) out.u8(Number(left & 0x7fn) | 0x80);
  out.u8(Number(left));
}

export const FLAG = 0x80;

/** A count whose first byte, already read, holds a flag, a bit for "more follows" and the lowest six bits. */
export const readFlaggedCount = (body: ByteReader, first: number): number =>
  (first & 0x3f) + (first & 0x40 ? readVarInt(body) * 64 : 0);

export function writeFlaggedCount(out: ByteWriter, flag: 0 | typeof FLAG, count: number): void {
  out.u8(flag | (count >= 64 ? 0x40 : 0) | (count & 0x3f));
  if (count >= 64) writeVarInt(out, count >>> 6);
}

/** Either ASCII whose last byte has the flag, or a flagged count of characters plus one and then the characters. */
export function readText(body: ByteReader): string {
  const start = body.offset;
  const first = body.u8();
  if (first & FLAG) return readChars(body, Math.max(readFlaggedCount(body, first) - 1, 0));
  let last = body.u8();
  while (last < FLAG) last = body.u8();
  return body.bytes.toString('latin1', start, body.offset - 1) + String.fromCharCode(last - FLAG);
}

export function writeText(out: ByteWriter, text: string, asciiCharsMax: number): void {
  if (text.length > 1 && text.length <= asciiCharsMax && Buffer.byteLength(text) === text.length) {
    out.text(text.slice(0, -1));
    out.u8(text.charCodeAt(text.length - 1) | FLAG);
  } else {
    writeFlaggedCount(out, FLAG, text.length + 1);
    writeChars(out, text);
  }
}
