// Seata's default serializer: an i16 type code, then the fields of `messages.ts` in order, with no names or tags.
//
// Each type's reader and writer is compiled once from its description. A loop over the fields has to look every
// property up by name; these functions see one shape each, which saves a tenth of the RPC layer's CPU time.

import { type ByteReader, type ByteWriter, clipText } from './bytes.js';
import type { Dialect } from './dialect.js';
import { BranchStatus, BranchType, GlobalStatus, ResultCode } from './enums.js';
import {
  describe,
  FAILURE_TEXT_BYTES_MAX,
  type FieldKind,
  isEnvelope,
  type Message,
  type MessageDescription,
  MessageType,
} from './messages.js';
import { type Serializer, SerializerCode } from './serializer.js';
import { WireError } from './wire-error.js';

const NULL_ENUM = 0xff;
const SHORT_TEXT_BYTES_MAX = 127;

/** The first frame version in which `resultCode` and `msg` are on the wire. */
const OUTCOME_SINCE: Partial<Record<MessageType, number>> = {
  [MessageType.RegisterTMResponse]: 2,
  [MessageType.RegisterRMResponse]: 2,
  [MessageType.UnregisterRMResponse]: Number.POSITIVE_INFINITY,
};

/** The types whose failure text has a one-byte length in seata-go. */
const SHORT_TEXT_IN_GO: ReadonlySet<MessageType> = new Set([
  MessageType.BranchCommitResponse,
  MessageType.BranchRollbackResponse,
  MessageType.BranchReportResponse,
  MessageType.GlobalLockQueryResponse,
]);

function checked(value: number, highest: number, name: string): number {
  if (value > highest) throw new WireError('BAD_VALUE', `${name} has the unknown value ${value}`);
  return value;
}

/** One field of one message type. `earlier` is the value of the field before it. */
interface FieldCodec<Value = never, Earlier = never> {
  read(reader: ByteReader, dialect: Dialect, earlier: Earlier): unknown;
  write(out: ByteWriter, value: Value, dialect: Dialect, earlier: Earlier): void;
}

const hasOutcomeIn = (type: MessageType): ((dialect: Dialect) => boolean) => {
  const since = OUTCOME_SINCE[type] ?? 0;
  return (dialect) => dialect.frameVersion >= since;
};

function resultCodeIn(type: MessageType): FieldCodec<ResultCode> {
  const hasOutcome = hasOutcomeIn(type);
  return {
    read: (reader, dialect) =>
      hasOutcome(dialect) ? checked(reader.u8(), ResultCode.Success, 'resultCode') : ResultCode.Success,
    write: (out, code, dialect) => hasOutcome(dialect) && out.u8(code),
  };
}

function failureTextIn(type: MessageType): FieldCodec<string, ResultCode> {
  const hasOutcome = hasOutcomeIn(type);
  const isShort = (dialect: Dialect): boolean => dialect.hasShortFailureTexts && SHORT_TEXT_IN_GO.has(type);
  return {
    read: (reader, dialect, resultCode) =>
      resultCode === ResultCode.Failed ? reader.text(isShort(dialect) ? reader.u8() : reader.i16()) : '',
    write(out, text, dialect, resultCode) {
      if (resultCode !== ResultCode.Failed || !hasOutcome(dialect)) return;
      const clipped = clipText(text, isShort(dialect) ? SHORT_TEXT_BYTES_MAX : FAILURE_TEXT_BYTES_MAX);
      if (isShort(dialect)) out.u8(Buffer.byteLength(clipped));
      else out.i16(Buffer.byteLength(clipped));
      out.text(clipped);
    },
  };
}

const messages: FieldCodec<readonly Message[]> = {
  read(reader, dialect) {
    const count = reader.i16();
    if (count < 0) throw new WireError('BAD_VALUE', `a merged message claims ${count} entries`);
    const entries: Message[] = [];
    while (entries.length < count) {
      const layout = layoutOf(reader.i16());
      if (layout.isEnvelope) throw new WireError('BAD_VALUE', 'a merged message holds another merged message');
      entries.push(layout.read(reader, dialect));
    }
    return entries;
  },
  write(out, entries, dialect) {
    out.i16(entries.length);
    for (const entry of entries) seataSerializer.encode(entry, out, dialect);
  },
};

const messageIds: FieldCodec<readonly number[], readonly Message[]> = {
  read: (reader, dialect, entries) =>
    dialect.frameVersion === 0 || reader.remaining === 0 ? [] : entries.map(() => reader.i32()),
  write(out, ids) {
    for (const id of ids) out.i32(id);
  },
};

const PLAIN_FIELDS: Record<Exclude<FieldKind, 'resultCode' | 'failureText'>, FieldCodec> = {
  s16: { read: (reader) => reader.s16(), write: (out, value) => out.s16(value) },
  s32: { read: (reader) => reader.s32(), write: (out, value) => out.s32(value) },
  i16: { read: (reader) => reader.i16(), write: (out, value) => out.i16(value) },
  i32: { read: (reader) => reader.i32(), write: (out, value) => out.i32(value) },
  i64: { read: (reader) => reader.i64(), write: (out, value) => out.i64(value) },
  bool8: { read: (reader) => reader.u8() === 1, write: (out, value) => out.u8(Number(value)) },
  bool16: { read: (reader) => reader.i16() === 1, write: (out, value) => out.i16(Number(value)) },
  exceptionCode: {
    read: (reader, dialect) => dialect.exceptionCode(reader.u8()),
    write: (out, code, dialect) => out.u8(dialect.exceptionOrdinal(code)),
  },
  globalStatus: {
    read(reader) {
      const status = reader.u8();
      if (status === NULL_ENUM) return GlobalStatus.UnKnown;
      return checked(status, GlobalStatus.StopRollbackOrRollbackRetry, 'globalStatus');
    },
    write: (out, status, dialect) => out.u8(dialect.globalStatus(status)),
  },
  branchStatus: {
    read: (reader) => checked(reader.u8(), BranchStatus.PhaseOne_PrepareFailed, 'branchStatus'),
    write: (out, status, dialect) => out.u8(dialect.branchStatus(status)),
  },
  branchType: {
    read: (reader) => checked(reader.u8(), BranchType.SAGA_ANNOTATION, 'branchType'),
    write: (out, value) => out.u8(value),
  },
  messages,
  messageIds,
};

function codecOf(kind: FieldKind, { type, fields }: MessageDescription): FieldCodec {
  if (kind === 'resultCode') return resultCodeIn(type);
  if (kind === 'failureText') return failureTextIn(type);
  const plain = PLAIN_FIELDS[kind];
  // Java's decoders of registrations stop quietly when input runs out.
  if (!fields.some(({ name }) => name === 'applicationId')) return plain;
  return { ...plain, read: (reader, ...rest) => (reader.remaining === 0 ? '' : plain.read(reader, ...rest)) };
}

interface Layout {
  /** Starts with an i32 count of the bytes that follow, and holds other messages. */
  readonly isEnvelope: boolean;
  read(reader: ByteReader, dialect: Dialect): Message;
  write(message: Message, out: ByteWriter, dialect: Dialect): void;
}

/** The source text is made of the names in `messages.ts` alone. Nothing from the wire gets into it. */
function compile(description: MessageDescription): Layout {
  const names = description.fields.map(({ name }) => name);
  const earlier = (at: number): string => names[at - 1] ?? 'undefined';
  const source = `return {
    isEnvelope: ${isEnvelope(description)},
    read(reader, dialect) {
      ${names.map((name, at) => `const ${name} = ${name}Field.read(reader, dialect, ${earlier(at)});`).join('\n')}
      return { type: ${description.type}, ${names} };
    },
    write({ ${names} }, out, dialect) {
      ${names.map((name, at) => `${name}Field.write(out, ${name}, dialect, ${earlier(at)});`).join('\n')}
    },
  };`;
  const codecs = description.fields.map(({ kind }) => codecOf(kind, description));
  return new Function(...names.map((name) => `${name}Field`), source)(...codecs);
}

const layouts: (Layout | undefined)[] = Array.from({ length: MessageType.BatchResultMessage + 1 });

function layoutOf(type: number): Layout {
  let layout = layouts[type];
  if (layout === undefined) layout = layouts[type] = compile(describe(type));
  return layout;
}

/** Writes a message without its type code. */
export function writeFields(message: Message, out: ByteWriter, dialect: Dialect): void {
  const layout = layoutOf(message.type);
  const lengthAt = out.length;
  if (layout.isEnvelope) out.skip(4);
  layout.write(message, out, dialect);
  if (layout.isEnvelope) out.patchI32(lengthAt, out.length - lengthAt - 4);
}

export const seataSerializer: Serializer = {
  code: SerializerCode.seata,
  name: 'seata',
  decode(body, dialect) {
    const layout = layoutOf(body.i16());
    if (layout.isEnvelope) body.skip(4);
    return layout.read(body, dialect);
  },
  encode(message, out, dialect) {
    out.i16(message.type);
    writeFields(message, out, dialect);
  },
};
