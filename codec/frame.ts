// Seata's RpcMessage frame, versions 1 and 2:
//
//   0  magic DA DA     3  i32 full length    9  kind          11  compressor   16  head map
//   2  version         7  i16 head length   10  serializer    12  i32 id           body, from the head length on

import { ByteReader, type ByteWriter } from './bytes.js';
import type { Dialect } from './dialect.js';
import type { InputBuffer } from './input-buffer.js';
import type { Message } from './messages.js';
import type { Serializer } from './serializer.js';
import { WireError } from './wire-error.js';

export const MAGIC_BYTE = 0xda;
export const MAGIC = 0xdada;
/** What a connection starts with instead, if it carries gRPC. */
export const HTTP2_PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
export const FRAME_BYTES_MAX = 8 * 1024 * 1024;
const HEADER_BYTES = 16;
const FRAME_VERSION_MAX = 2;

/** `OneWay` does not mean that no reply is expected: clients send merged requests and registrations as it. */
export const FrameKind = { Request: 0, Response: 1, OneWay: 2, Ping: 3, Pong: 4 } as const;
export type FrameKind = (typeof FrameKind)[keyof typeof FrameKind];

export type HeadMap = ReadonlyMap<string, string>;
export const NO_HEADERS: HeadMap = new Map();

/** A bigint only in a frame of version 0, and only where a number would lose bits. */
export type FrameId = number | bigint;

export interface Frame<Id extends FrameId = number> {
  readonly version: number;
  readonly kind: FrameKind;
  readonly serializer: number;
  readonly compressor: number;
  readonly id: Id;
  readonly headMap: HeadMap;
  /** Points into the received bytes, and keeps them alive. */
  readonly body: ByteReader;
}

export function checkMagic({ bytes, start, length }: InputBuffer): void {
  if (bytes[start] === MAGIC_BYTE && (length === 1 || bytes[start + 1] === MAGIC_BYTE)) return;
  const found = bytes.toString('hex', start, start + Math.min(length, 4));
  throw new WireError('BAD_MAGIC', `expected a Seata frame (dada) but found the bytes ${found}`);
}

/**
 * Takes the next frame off `input`, or nothing while it is incomplete. A bad header is refused before its body comes.
 *
 * When a Java client fails to encode a message, it sends the header alone, with whatever its buffer held for the two
 * lengths. No body starts with the magic, so such a header shows by the frame that follows it, and gets an empty body.
 */
export function readFrame(input: InputBuffer, bytesMax = FRAME_BYTES_MAX): Frame | undefined {
  const { bytes, start, length } = input;
  if (length === 0) return undefined;
  checkMagic(input);
  if (length < HEADER_BYTES) return undefined;
  const version = bytes[start + 2] as number;
  if (version === 0) throw new WireError('UNSUPPORTED_FORMAT', 'a version 0 frame where version 1 or 2 was expected');
  const kind = bytes[start + 9] as FrameKind;
  if (kind > FrameKind.Pong) throw new WireError('BAD_FRAME', `unknown frame kind ${kind}`);
  const hasMessage = kind < FrameKind.Ping;
  if (hasMessage && length < HEADER_BYTES + 2) return undefined;
  const isAlone =
    hasMessage && bytes[start + HEADER_BYTES] === MAGIC_BYTE && bytes[start + HEADER_BYTES + 1] === MAGIC_BYTE;

  const size = isAlone ? HEADER_BYTES : bytes.readUInt32BE(start + 3);
  if (size > bytesMax) throw new WireError('FRAME_TOO_LARGE', `a frame of ${size} bytes; the limit is ${bytesMax}`);
  if (size < HEADER_BYTES) throw new WireError('BAD_FRAME', `a frame of ${size} bytes is shorter than its header`);
  const headBytes = isAlone ? HEADER_BYTES : bytes.readUInt16BE(start + 7);
  if (headBytes < HEADER_BYTES || headBytes > size) {
    throw new WireError('BAD_FRAME', `a head of ${headBytes} bytes in a frame of ${size}`);
  }
  if (length < size) return undefined;
  input.consume(size);
  return {
    version: Math.min(version, FRAME_VERSION_MAX),
    kind,
    serializer: bytes[start + 10] as number,
    compressor: bytes[start + 11] as number,
    id: bytes.readInt32BE(start + 12),
    headMap:
      headBytes === HEADER_BYTES
        ? NO_HEADERS
        : readHeadMap(new ByteReader(bytes, start + HEADER_BYTES, start + headBytes)),
    body: new ByteReader(bytes, start + headBytes, start + size),
  };
}

function readHeadMap(reader: ByteReader): HeadMap {
  const headMap = new Map<string, string>();
  while (reader.remaining > 0) headMap.set(reader.s16(), reader.s16());
  return headMap;
}

/** Appends one uncompressed frame; a heartbeat has no message. On an error nothing is appended. */
export function writeFrame(
  out: ByteWriter,
  kind: FrameKind,
  id: FrameId,
  message: Message | undefined,
  serializer: Serializer,
  dialect: Dialect,
): void {
  const start = out.length;
  try {
    out.i16(MAGIC);
    out.u8(dialect.frameVersion);
    out.skip(4);
    out.i16(HEADER_BYTES);
    out.u8(kind);
    out.u8(serializer.code);
    out.u8(0);
    out.i32(id as number);
    if (message !== undefined) serializer.encode(message, out, dialect);
    const size = out.length - start;
    if (size > FRAME_BYTES_MAX) throw new WireError('FRAME_TOO_LARGE', `a frame of ${size} bytes cannot be sent`);
    out.patchI32(start + 3, size);
  } catch (error) {
    out.truncate(start);
    throw error;
  }
}
