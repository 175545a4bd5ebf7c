// Java's characters as Hessian and Kryo write them: each UTF-16 unit is UTF-8 by itself, surrogates too.

import { isAscii } from 'node:buffer';
import type { ByteReader, ByteWriter } from '../bytes.js';
import { WireError } from '../wire-error.js';

/** `count` is in UTF-16 units. */
export function readChars(body: ByteReader, count: number): string {
  const start = body.skip(count);
  if (isAscii(body.bytes.subarray(start, body.offset))) return body.bytes.toString('latin1', start, body.offset);
  body.offset = start;
  const units = Buffer.allocUnsafe(count * 2);
  for (let at = 0; at < units.length; at += 2) {
    let unit = body.u8();
    if (unit >= 0xf0 || (unit >= 0x80 && unit < 0xc0)) throw new WireError('BAD_VALUE', 'a text is not UTF-8');
    if (unit >= 0xe0) unit = ((unit & 0x0f) << 12) | ((body.u8() & 0x3f) << 6) | (body.u8() & 0x3f);
    else if (unit >= 0xc0) unit = ((unit & 0x1f) << 6) | (body.u8() & 0x3f);
    units[at] = unit;
    units[at + 1] = unit >> 8;
  }
  return units.toString('utf16le');
}

export function writeChars(out: ByteWriter, text: string): void {
  for (let at = 0; at < text.length; at++) {
    const unit = text.charCodeAt(at);
    if (unit >= 0x800) out.u8(0xe0 | (unit >> 12));
    if (unit >= 0x80) out.u8(unit >= 0x800 ? 0x80 | ((unit >> 6) & 0x3f) : 0xc0 | (unit >> 6));
    out.u8(unit >= 0x80 ? 0x80 | (unit & 0x3f) : unit);
  }
}
