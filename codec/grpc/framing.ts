// Seata's gRPC transport. Each frame is a gRPC message: a 0 byte, an i32 length and this protobuf message:
//
//   1  int32 id     2  int32 kind     3  map<string, string> head map     4  bytes body

import { gzipSync } from 'node:zlib';
import { ByteReader, ByteWriter, EMPTY_BYTES } from '../bytes.js';
import type { Dialect } from '../dialect.js';
import { type Frame, FrameKind } from '../frame.js';
import type { Framing } from '../framing.js';
import type { InputBuffer } from '../input-buffer.js';
import type { Message } from '../messages.js';
import { quoted, ValueBudget } from '../named-fields.js';
import { readEachField, tagOf, WireType, Writer } from '../protobuf/fields.js';
import { CompressorCode, type Serializer, SerializerCode } from '../serializer.js';
import { WireError } from '../wire-error.js';
import { Http2Stream, PAYLOAD_BYTES_MAX } from './http2-stream.js';

const PREFIX_BYTES = 5;
const ID = tagOf(1, WireType.Varint);
const KIND = tagOf(2, WireType.Varint);
const HEAD_ENTRY = tagOf(3, WireType.Delimited);
const BODY = tagOf(4, WireType.Delimited);
const KEY = tagOf(1, WireType.Delimited);
const VALUE = tagOf(2, WireType.Delimited);
const SERIALIZER_KEY = 'codec-type';
const COMPRESSOR_KEY = 'compress-type';

/** What is left of a DATA frame once the prefix, the id, the kind and the head map have their largest size. */
const BODY_BYTES_MAX = PAYLOAD_BYTES_MAX - 64;
/** Compressing holds up the event loop, and little that is longer would fit. */
const COMPRESSIBLE_BYTES_MAX = 256 * 1024;
/** `fits` is asked before a branch has its id, and the id can change how well the call compresses. */
const MARGIN_BYTES = 64;

function codeIn(headMap: ReadonlyMap<string, string>, key: string, otherwise: number): number {
  const text = headMap.get(key) || String(otherwise);
  if (!/^\d{1,3}$/.test(text)) throw new WireError('BAD_FRAME', `${key} is ${quoted(text)}`);
  return Number(text);
}

/** Takes the next gRPC message off the stream's data, or nothing while it is incomplete. */
export function readGrpcMessage(data: InputBuffer, bytesMax: number): Frame | undefined {
  const { bytes, start, length } = data;
  if (length < PREFIX_BYTES) return undefined;
  if (bytes[start] !== 0) throw new WireError('UNSUPPORTED_FORMAT', "gRPC's own compression is not supported");
  const size = PREFIX_BYTES + bytes.readUInt32BE(start + 1);
  if (size > bytesMax) throw new WireError('FRAME_TOO_LARGE', `a message of ${size} bytes; the limit is ${bytesMax}`);
  if (length < size) return undefined;
  data.consume(size);

  const budget = new ValueBudget();
  const headMap = new Map<string, string>();
  let [id, kind, body] = [0, 0, EMPTY_BYTES];
  readEachField(bytes.subarray(start + PREFIX_BYTES, start + size), budget, (tag, reader) => {
    if (tag === ID) id = reader.int32();
    else if (tag === KIND) kind = reader.int32();
    else if (tag === BODY) body = reader.bytes() as Buffer;
    else if (tag === HEAD_ENTRY) headMap.set(...readHeadEntry(reader.bytes(), budget));
    else return false;
    return true;
  });
  if (kind < 0 || kind > FrameKind.Pong) throw new WireError('BAD_FRAME', `unknown frame kind ${kind}`);
  return {
    version: 1,
    kind: kind as FrameKind,
    serializer: codeIn(headMap, SERIALIZER_KEY, SerializerCode.grpc),
    compressor: codeIn(headMap, COMPRESSOR_KEY, CompressorCode.none),
    id,
    headMap,
    body: new ByteReader(body),
  };
}

function readHeadEntry(bytes: Uint8Array, budget: ValueBudget): [string, string] {
  const entry: [string, string] = ['', ''];
  readEachField(bytes, budget, (tag, reader) => {
    if (tag !== KEY && tag !== VALUE) return false;
    entry[tag === KEY ? 0 : 1] = reader.string();
    return true;
  });
  return entry;
}

const scratch = new ByteWriter();

/** The Java client loses a message that spans DATA frames, so a long body is sent gzipped, which every client reads. */
function bodyOf(message: Message | undefined, serializer: Serializer, dialect: Dialect): [Buffer, number] {
  scratch.truncate(0);
  if (message !== undefined) serializer.encode(message, scratch, dialect);
  const body = scratch.take();
  const isWorthCompressing = body.length > BODY_BYTES_MAX && body.length <= COMPRESSIBLE_BYTES_MAX;
  return isWorthCompressing ? [gzipSync(body), CompressorCode.gzip] : [body, CompressorCode.none];
}

/** One gRPC message with its prefix. */
export function grpcMessageOf(
  kind: FrameKind,
  id: number,
  message: Message | undefined,
  serializer: Serializer,
  dialect: Dialect,
): Buffer {
  const [body, compressor] = bodyOf(message, serializer, dialect);
  if (body.length > BODY_BYTES_MAX) {
    throw new WireError('FRAME_TOO_LARGE', `a gRPC client cannot receive a message of ${body.length} bytes`);
  }
  const writer = Writer.create();
  if (id !== 0) writer.uint32(ID).int32(id);
  if (kind !== 0) writer.uint32(KIND).int32(kind);
  for (const [key, code] of Object.entries({ [COMPRESSOR_KEY]: compressor, [SERIALIZER_KEY]: serializer.code })) {
    writer.uint32(HEAD_ENTRY).fork().uint32(KEY).string(key).uint32(VALUE).string(String(code)).ldelim();
  }
  if (body.length > 0) writer.uint32(BODY).bytes(body);
  const bytes = Buffer.concat([Buffer.alloc(PREFIX_BYTES), writer.finish()]);
  bytes.writeUInt32BE(bytes.length - PREFIX_BYTES, 1);
  return bytes;
}

export class GrpcFraming implements Framing {
  private readonly stream = new Http2Stream();

  get unreadBytes(): number {
    return this.stream.data.length;
  }

  get unsentBytes(): number {
    return this.stream.held.length;
  }

  get hasEnded(): boolean {
    return this.stream.hasEnded;
  }

  read(input: InputBuffer, bytesMax: number, out: ByteWriter): Frame | undefined {
    for (;;) {
      const frame = readGrpcMessage(this.stream.data, bytesMax);
      if (frame !== undefined || !this.stream.receive(input, out)) return frame;
    }
  }

  write(...[out, kind, id, ...content]: Parameters<Framing['write']>): void {
    this.stream.send(grpcMessageOf(kind, Number(id), ...content), out);
  }

  fits(message: Message, serializer: Serializer, dialect: Dialect): boolean {
    const [body, compressor] = bodyOf(message, serializer, dialect);
    return body.length + (compressor === CompressorCode.none ? 0 : MARGIN_BYTES) <= BODY_BYTES_MAX;
  }
}
