import { readdirSync, readFileSync } from 'node:fs';
import { ByteReader, ByteWriter } from '#codec/bytes.js';
import { nameOf } from '#codec/enums.js';
import { loadDecompressor, loadSerializer } from '#codec/formats.js';
import { FRAME_BYTES_MAX, FrameKind } from '#codec/frame.js';
import { v0Framing } from '#codec/frame-v0.js';
import { seataFraming } from '#codec/framing.js';
import { grpcMessageOf, readGrpcMessage } from '#codec/grpc/framing.js';
import { InputBuffer } from '#codec/input-buffer.js';
import { describe } from '#codec/messages.js';
import { ENUMS } from '#codec/named-fields.js';

const FOLDER = new URL('../fixtures/frames/', import.meta.url);

/** The recordings whose file names match, each as `{ name, version, frames }`. */
export const recordings = (pattern) =>
  readdirSync(FOLDER)
    .filter((name) => pattern.test(name))
    .map((name) => ({
      name,
      version: name.split('-')[0],
      frames: readFileSync(new URL(name, FOLDER), 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line))
        .map((frame) => ({ ...frame, bytes: Buffer.from(frame.hex, 'hex') })),
    }));

export const UNSUPPORTED = /(fst|fury|fory|sevenz)\.jsonl$/;
export const SUPPORTED = /(?<!2\.6\.0-kryo|fst|fury|fory|sevenz)\.jsonl$/;

/** Bytes from hex digits, which may have spaces between them. */
export const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex');

/** A frame of version 1 around any body. */
export function frameAround(body, { id = 1, kind = FrameKind.Request, serializer = 1, compressor = 0 } = {}) {
  const frame = Buffer.concat([hex('dada01 00000000 0010'), Buffer.of(kind, serializer, compressor, 0, 0, 0, 0), body]);
  frame.writeInt32BE(frame.length, 3);
  frame.writeInt32BE(id, 12);
  return frame;
}

/** gRPC messages as they are recorded: without HTTP/2. */
const grpcMessages = { read: readGrpcMessage, write: (out, ...frame) => out.raw(grpcMessageOf(...frame)) };

export const framingOf = (name) =>
  name.startsWith('0.6') ? v0Framing : name.includes('grpc') ? grpcMessages : seataFraming;

export function framesIn(chunks, framing = seataFraming, out = new ByteWriter()) {
  const input = new InputBuffer();
  const frames = [];
  for (const chunk of chunks) {
    input.append(chunk);
    const next = () => framing.read(input, FRAME_BYTES_MAX, out);
    for (let frame = next(); frame; frame = next()) frames.push(frame);
  }
  return frames;
}

const loadAll = async (codes, load) => new Map(await Promise.all(codes.map(async (code) => [code, await load(code)])));

/** Gives a function that takes a frame of any supported format to `{ serializer, body, message }`. */
export async function loadBodyDecoder() {
  const serializers = await loadAll([1, 2, 4, 22, 40, 100], loadSerializer);
  const decompressors = await loadAll([1, 2, 4, 5, 6, 7], loadDecompressor);
  return (frame, dialect) => {
    if (frame.kind >= FrameKind.Ping) return { serializer: serializers.get(frame.serializer)(frame.body) };
    const bytes = frame.body.rest();
    const body = frame.compressor ? decompressors.get(frame.compressor).decompress(bytes, FRAME_BYTES_MAX) : bytes;
    const serializer = serializers.get(frame.serializer)(new ByteReader(body));
    return { serializer, body, message: serializer.decode(new ByteReader(body), dialect) };
  };
}

/** A decoded message in the recordings' notation. */
export function inRecordedForm(message) {
  const { name, fields } = describe(message.type);
  const convert = (kind, value) => {
    if (kind in ENUMS) return nameOf(ENUMS[kind], value);
    if (kind === 'messages') return value.map(inRecordedForm);
    return kind === 'i64' ? String(value) : value;
  };
  return {
    type: name,
    ...Object.fromEntries(fields.map((field) => [field.name, convert(field.kind, message[field.name])])),
  };
}

/** A recorded message without Java's quirks: null for empty text, and fields that registration replies never carry. */
export function withoutJavaQuirks(recorded) {
  if (recorded.type === 'HeartbeatMessage') return { type: recorded.type, ping: recorded.ping ?? recorded.pingOrPong };
  const { extraData, ...rest } = recorded;
  const message = /^Register..Response$/.test(recorded.type) ? { ...rest, resultCode: 'Success' } : recorded;
  const convert = (name, value) => {
    if (name === 'msgs' || name === 'resultMessages') return value.map(withoutJavaQuirks);
    return value === 'FailedLockGlobalTranscation' ? 'FailedLockGlobalTransaction' : (value ?? '');
  };
  return Object.fromEntries(Object.entries(message).map(([name, value]) => [name, convert(name, value)]));
}
