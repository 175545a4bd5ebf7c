// Seata's default serializer: an i16 type code, then the fields of `messages.ts` in order, with no names or tags.

import { type ByteReader, type ByteWriter, clipText } from './bytes.js';
import type { Dialect } from './dialect.js';
import { BranchStatus, BranchType, type ExceptionCode, GlobalStatus, ResultCode } from './enums.js';
import { type Field, MESSAGE_DESCRIPTIONS, type Message, MessageType } from './messages.js';
import type { Serializer } from './serializer.js';
import { WireError } from './wire-error.js';

const FAILURE_TEXT_BYTES_MAX = 1024;
const NULL_ENUM = 0xff;

interface Layout {
  readonly fields: readonly Field[];
  /** Starts with an i32 count of the bytes that follow, and holds other messages. */
  readonly isEnvelope: boolean;
  /** The first frame version in which `resultCode` and `msg` are on the wire. */
  readonly outcomeSince: number;
  /** Java's decoders of registrations stop quietly when input runs out. */
  readonly mayEndEarly: boolean;
}

const OUTCOME_SINCE: Partial<Record<MessageType, number>> = {
  [MessageType.RegisterTMResponse]: 2,
  [MessageType.RegisterRMResponse]: 2,
  [MessageType.UnregisterRMResponse]: Number.POSITIVE_INFINITY,
};

const layouts: (Layout | undefined)[] = [];
for (const { type, fields } of MESSAGE_DESCRIPTIONS) {
  layouts[type] = {
    fields,
    isEnvelope: fields.some(({ kind }) => kind === 'messages'),
    outcomeSince: OUTCOME_SINCE[type] ?? 0,
    mayEndEarly: fields.some(({ name }) => name === 'applicationId'),
  };
}

function layoutOf(type: number): Layout {
  const layout = layouts[type];
  if (layout === undefined) throw new WireError('UNKNOWN_TYPE', `unknown message type code ${type}`);
  return layout;
}

function checked(value: number, highest: number, name: string): number {
  if (value > highest) throw new WireError('BAD_VALUE', `${name} has the unknown value ${value}`);
  return value;
}

type Values = Record<string, unknown>;

/** Reads the fields of a message whose type code is already known. */
export function readFields(type: number, reader: ByteReader, dialect: Dialect): Message {
  const layout = layoutOf(type);
  if (layout.isEnvelope) reader.i32();
  const hasOutcome = dialect.frameVersion >= layout.outcomeSince;
  const message: Values = { type };
  for (const field of layout.fields) {
    const ended = layout.mayEndEarly && reader.remaining === 0;
    message[field.name] = ended ? '' : readField(field, reader, dialect, message, hasOutcome);
  }
  return message as Message;
}

function readField(field: Field, reader: ByteReader, dialect: Dialect, soFar: Values, hasOutcome: boolean): unknown {
  switch (field.kind) {
    case 's16':
      return reader.s16();
    case 's32':
      return reader.s32();
    case 'i16':
      return reader.i16();
    case 'i32':
      return reader.i32();
    case 'i64':
      return reader.i64();
    case 'bool8':
      return reader.u8() === 1;
    case 'bool16':
      return reader.i16() === 1;
    case 'resultCode':
      return hasOutcome ? checked(reader.u8(), ResultCode.Success, field.name) : ResultCode.Success;
    case 'failureText':
      return soFar.resultCode === ResultCode.Failed ? reader.s16() : '';
    case 'exceptionCode':
      return dialect.exceptionCode(reader.u8());
    case 'globalStatus': {
      const status = reader.u8();
      if (status === NULL_ENUM) return GlobalStatus.UnKnown;
      return checked(status, GlobalStatus.StopRollbackOrRollbackRetry, field.name);
    }
    case 'branchStatus':
      return checked(reader.u8(), BranchStatus.STOP_RETRY, field.name);
    case 'branchType':
      return checked(reader.u8(), BranchType.SAGA_ANNOTATION, field.name);
    case 'messages':
      return readEntries(reader, dialect);
    case 'messageIds': {
      const entries = (soFar.msgs ?? soFar.resultMessages) as Message[];
      return dialect.frameVersion === 0 || reader.remaining === 0 ? [] : entries.map(() => reader.i32());
    }
  }
}

function readEntries(reader: ByteReader, dialect: Dialect): Message[] {
  const count = reader.i16();
  if (count < 0) throw new WireError('BAD_VALUE', `a merged message claims ${count} entries`);
  const entries: Message[] = [];
  while (entries.length < count) {
    const type = reader.i16();
    if (layoutOf(type).isEnvelope) throw new WireError('BAD_VALUE', 'a merged message holds another merged message');
    entries.push(readFields(type, reader, dialect));
  }
  return entries;
}

/** Writes a message without its type code. */
export function writeFields(message: Message, out: ByteWriter, dialect: Dialect): void {
  const layout = layoutOf(message.type);
  const lengthAt = out.length;
  if (layout.isEnvelope) out.skip(4);
  const hasOutcome = dialect.frameVersion >= layout.outcomeSince;
  for (const field of layout.fields) writeField(field, message, out, dialect, hasOutcome);
  if (layout.isEnvelope) out.patchI32(lengthAt, out.length - lengthAt - 4);
}

function writeField(field: Field, message: Values, out: ByteWriter, dialect: Dialect, hasOutcome: boolean): void {
  const value = message[field.name];
  switch (field.kind) {
    case 's16':
      out.s16(value as string);
      break;
    case 's32':
      out.s32(value as string);
      break;
    case 'i16':
    case 'bool16':
      out.i16(Number(value));
      break;
    case 'i32':
      out.i32(value as number);
      break;
    case 'i64':
      out.i64(value as bigint);
      break;
    case 'bool8':
    case 'branchType':
      out.u8(Number(value));
      break;
    case 'resultCode':
      if (hasOutcome) out.u8(value as number);
      break;
    case 'failureText':
      if (hasOutcome && message.resultCode === ResultCode.Failed) {
        out.s16(clipText(value as string, FAILURE_TEXT_BYTES_MAX));
      }
      break;
    case 'exceptionCode':
      out.u8(dialect.exceptionOrdinal(value as ExceptionCode));
      break;
    case 'globalStatus':
      out.u8(dialect.globalStatus(value as GlobalStatus));
      break;
    case 'branchStatus':
      out.u8(dialect.branchStatus(value as BranchStatus));
      break;
    case 'messages':
      out.i16((value as Message[]).length);
      for (const entry of value as Message[]) seataSerializer.encode(entry, out, dialect);
      break;
    case 'messageIds':
      for (const id of value as number[]) out.i32(id);
      break;
  }
}

export const seataSerializer: Serializer = {
  code: 1,
  name: 'seata',
  decode: (body, dialect) => readFields(body.i16(), body, dialect),
  encode(message, out, dialect) {
    out.i16(message.type);
    writeFields(message, out, dialect);
  },
};
