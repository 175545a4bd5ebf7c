// What to tell the operator about a client whose format is not built.

import { ByteReader } from './bytes.js';
import { nameOf } from './enums.js';
import { hasDecompressor, hasSerializer } from './formats.js';
import type { Frame, FrameId } from './frame.js';
import { CompressorCode, SerializerCode } from './serializer.js';
import { WireError } from './wire-error.js';

function fstText(body: ByteReader): string {
  while (body.u8() !== 0xfc);
  return body.bytes.toString('latin1', body.skip(body.u8()), body.offset);
}

function furyText(body: ByteReader): string {
  body.skip(8);
  const first = body.u8();
  const header = first < 0x80 ? first : (first & 0x7f) | (body.u8() << 7);
  const encoding = (['latin1', 'utf16le', 'utf8', 'utf8'] as const)[header & 3];
  return body.bytes.toString(encoding, body.skip(header >> 2), body.offset);
}

/** These formats write fields in the order of their names, so a registration starts with its `applicationId`. */
const FIRST_TEXT: Partial<Record<number, (body: ByteReader) => string>> = {
  [SerializerCode.fst]: fstText,
  [SerializerCode.fury]: furyText,
  [SerializerCode.fory]: furyText,
};

/** A guess, from a connection's first frame. What does not look like a name is dropped: it may be a credential. */
export function applicationIdIn({ serializer, compressor, body }: Frame<FrameId>): string | undefined {
  if (compressor !== CompressorCode.none) return undefined;
  try {
    const text = FIRST_TEXT[serializer]?.(new ByteReader(body.bytes, body.offset, body.end)) ?? '';
    return /^[\p{L}\p{N}_.:@/ -]{1,200}$/u.test(text) ? text : undefined;
  } catch {
    return undefined;
  }
}

/** The error for a frame in a format that is not built, with the client settings to change. */
export function refusalOfFormat({ serializer, compressor }: Frame<FrameId>): WireError | undefined {
  const faults = [];
  if (!hasSerializer(serializer)) {
    faults.push([`serializer ${nameOf(SerializerCode, serializer)}`, 'transport.serialization=seata']);
  }
  if (!hasDecompressor(compressor)) {
    faults.push([`compressor ${nameOf(CompressorCode, compressor)}`, 'transport.compressor=none']);
  }
  if (faults.length === 0) return undefined;
  const formats = faults.map(([format]) => format).join(' and the ');
  const settings = faults.map(([, setting]) => setting).join(' and ');
  return new WireError(
    'UNSUPPORTED_FORMAT',
    `it uses the ${formats}, which Verdict lacks; set ${settings} on that client`,
  );
}
