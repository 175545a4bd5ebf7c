// The frame of clients up to 0.6.1. It has no length: where it ends shows only in the fields of its body.
//
//   0  magic DA DA     2  i16 flags     4  i16 type code     6  i64 id     14  fields

import { ByteReader, type ByteWriter, EMPTY_BYTES } from './bytes.js';
import type { Dialect } from './dialect.js';
import { ResultCode } from './enums.js';
import { checkMagic, type Frame, type FrameId, FrameKind, MAGIC, NO_HEADERS } from './frame.js';
import { type Framing, STATELESS } from './framing.js';
import type { InputBuffer } from './input-buffer.js';
import { describe, type FieldKind, isEnvelope, type Message } from './messages.js';
import { seataSerializer, writeFields } from './seata-serializer.js';
import { WireError } from './wire-error.js';

const HEADER_BYTES = 14;
const Flag = { Request: 0x80, Async: 0x40, Heartbeat: 0x20, SeataCodec: 0x10 } as const;
const FLAGS_BY_KIND: Record<FrameKind, number> = {
  [FrameKind.Request]: Flag.Request | Flag.SeataCodec,
  [FrameKind.Response]: Flag.SeataCodec,
  [FrameKind.OneWay]: Flag.Request | Flag.Async | Flag.SeataCodec,
  [FrameKind.Ping]: Flag.Request | Flag.Async | Flag.Heartbeat,
  [FrameKind.Pong]: Flag.Heartbeat,
};

/** A field, or the count in front of a text, that is wider than one byte. */
const WIDTHS: Partial<Record<FieldKind, number>> = {
  i16: 2,
  bool16: 2,
  s16: 2,
  failureText: 2,
  i32: 4,
  s32: 4,
  i64: 8,
};

/**
 * Where the fields that start at `from` end, as far as the bytes up to `end` tell; beyond `end` if more must come.
 * It steps over texts without reading them, so a frame that arrives byte by byte costs no more than one that is whole.
 */
function endOfFields(type: number, bytes: Buffer, from: number, end: number): number {
  const description = describe(type);
  if (isEnvelope(description)) return from + 4 + (from + 4 > end ? 0 : bytes.readUInt32BE(from));
  const hasOutcome = !description.fields.some(({ name }) => name === 'identified');
  let at = from;
  let hasFailed = false;
  for (const { kind } of description.fields) {
    if ((kind === 'resultCode' && !hasOutcome) || (kind === 'failureText' && !hasFailed)) continue;
    const width = WIDTHS[kind] ?? 1;
    if (at + width > end) return at + width;
    if (kind === 'resultCode') hasFailed = bytes[at] === ResultCode.Failed;
    const isText = kind === 's16' || kind === 's32' || kind === 'failureText';
    at += width + (isText ? Math.max(0, bytes.readIntBE(at, width)) : 0);
  }
  return at;
}

function kindOf(flags: number): FrameKind {
  if (flags & Flag.Heartbeat) return flags & Flag.Request ? FrameKind.Ping : FrameKind.Pong;
  if (!(flags & Flag.SeataCodec)) throw new WireError('UNSUPPORTED_FORMAT', "a version 0 frame without Seata's codec");
  if (!(flags & Flag.Request)) return FrameKind.Response;
  return flags & Flag.Async ? FrameKind.OneWay : FrameKind.Request;
}

function read(input: InputBuffer, bytesMax: number): Frame<FrameId> | undefined {
  const { bytes, start, end, length } = input;
  if (length === 0) return undefined;
  checkMagic(input);
  if (length < HEADER_BYTES) return undefined;
  if (bytes[start + 2] !== 0) throw new WireError('BAD_FRAME', 'a newer frame among frames of version 0');
  const kind = kindOf(bytes[start + 3] as number);
  const fieldsAt = start + HEADER_BYTES;
  const isHeartbeat = kind >= FrameKind.Ping;
  const size = (isHeartbeat ? fieldsAt : endOfFields(bytes.readInt16BE(start + 4), bytes, fieldsAt, end)) - start;
  if (size > bytesMax) throw new WireError('FRAME_TOO_LARGE', `a frame of ${size} bytes; the limit is ${bytesMax}`);
  if (length < size) return undefined;

  input.consume(size);
  const id = bytes.readBigInt64BE(start + 6);
  // With its type code in front, it is a body like any other.
  const body = isHeartbeat
    ? EMPTY_BYTES
    : Buffer.concat([bytes.subarray(start + 4, start + 6), bytes.subarray(fieldsAt, start + size)]);
  return {
    version: 0,
    kind,
    serializer: seataSerializer.code,
    compressor: 0,
    id: Number.isSafeInteger(Number(id)) ? Number(id) : id,
    headMap: NO_HEADERS,
    body: new ByteReader(body),
  };
}

function write(out: ByteWriter, kind: FrameKind, id: FrameId, message: Message | undefined, dialect: Dialect): void {
  const start = out.length;
  try {
    out.i16(MAGIC);
    out.i16(FLAGS_BY_KIND[kind]);
    out.i16(message?.type ?? 0);
    out.i64(BigInt(id));
    if (message !== undefined) writeFields(message, out, dialect);
  } catch (error) {
    out.truncate(start);
    throw error;
  }
}

export const v0Framing: Framing = {
  read,
  write: (out, kind, id, message, _serializer, dialect) => write(out, kind, id, message, dialect),
  ...STATELESS,
};
