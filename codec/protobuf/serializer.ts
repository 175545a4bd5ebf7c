// Seata's `protobuf` serializer (the message's name, then its bytes) and its `grpc` one (an `Any` around the message).

import { EMPTY_BYTES } from '../bytes.js';
import { Dialect } from '../dialect.js';
import { BranchStatus, BranchType, ExceptionCode, type GlobalStatus, nameOf } from '../enums.js';
import { type Field, type FieldKind, isEnvelope, type Message } from '../messages.js';
import { messageFrom, quoted, ValueBudget, valueToSend } from '../named-fields.js';
import { type JavaPackage, type Serializer, SerializerCode } from '../serializer.js';
import { WireError } from '../wire-error.js';
import { type Reader, readEachField, readerOf, tagOf, WireType, Writer } from './fields.js';
import { FIRST_OWN_FIELD, LAYOUTS, type Layout } from './layouts.js';

/** The enums of Seata's `.proto` files stopped where these releases' were, but for the values named below. */
const STATUSES_OF = new Dialect('1.4.2');
const EXCEPTION_CODES_OF = new Dialect('0.7.1');
const FAILED_STORE = 17;
const LATER_BRANCH_STATUSES: readonly number[] = [BranchStatus.PhaseOne_RDONLY, BranchStatus.PhaseOne_PrepareFailed];

const PARENT = tagOf(1, WireType.Delimited);
const TYPE_CODE = tagOf(1, WireType.Varint);
const ANY_URL = tagOf(1, WireType.Delimited);
const ANY_VALUE = tagOf(2, WireType.Delimited);
const DELIMITED_KINDS: ReadonlySet<FieldKind> = new Set(['s16', 's32', 'failureText', 'messages', 'messageIds']);

const wireTypeOf = ({ kind }: Field): number => (DELIMITED_KINDS.has(kind) ? WireType.Delimited : WireType.Varint);

function toProtoEnum(kind: FieldKind, value: number, dialect: Dialect): number {
  if (kind === 'globalStatus') return STATUSES_OF.globalStatus(value as GlobalStatus);
  if (kind === 'branchStatus' && !LATER_BRANCH_STATUSES.includes(value)) {
    return STATUSES_OF.branchStatus(value as BranchStatus);
  }
  if (kind === 'exceptionCode') {
    if (value === ExceptionCode.FailedStore && dialect.isAtLeast('1.0.0')) return FAILED_STORE;
    return EXCEPTION_CODES_OF.exceptionOrdinal(value as ExceptionCode);
  }
  if (kind === 'branchType' && value > BranchType.SAGA) {
    throw new WireError('UNSUPPORTED_FORMAT', `Seata's protobuf has no branch type ${nameOf(BranchType, value)}`);
  }
  return value;
}

/** Seata's protobuf messages in one of its two packages. */
class Protos {
  private readonly prefix: string;
  private readonly byName: ReadonlyMap<string, Layout>;
  private readonly byType = new Map(LAYOUTS.map((layout) => [layout.description.type, layout]));

  constructor(javaPackage: JavaPackage) {
    this.prefix = `${javaPackage}.protocol.protobuf.`;
    this.byName = new Map(LAYOUTS.map((layout) => [this.prefix + layout.name, layout]));
  }

  nameOf({ type }: Message): string {
    return this.prefix + (this.byType.get(type) as Layout).name;
  }

  read(name: string, bytes: Uint8Array, budget: ValueBudget, isEntry = false): Message {
    const layout = this.byName.get(name);
    if (layout === undefined) throw new WireError('UNKNOWN_TYPE', `unknown protobuf message ${quoted(name)}`);
    if (isEntry && isEnvelope(layout.description)) {
      throw new WireError('BAD_VALUE', 'a merged message holds another merged message');
    }
    const values = new Map<Field, unknown>();
    let next = bytes;
    for (const level of layout.levels) {
      const own = next;
      next = EMPTY_BYTES;
      readEachField(own, budget, (tag, reader) => {
        const field = level[(tag >>> 3) - FIRST_OWN_FIELD];
        const isUnpackedId = field?.kind === 'messageIds' && (tag & 7) === WireType.Varint;
        if (tag === PARENT) next = reader.bytes();
        else if (isUnpackedId) values.set(field, appended(values.get(field), reader.int32()));
        else if (field === undefined || (tag & 7) !== wireTypeOf(field)) return false;
        else values.set(field, this.readValue(field, reader, values.get(field), budget));
        return true;
      });
    }
    return messageFrom(layout.description, (field) => values.get(field));
  }

  readAny(bytes: Uint8Array, budget: ValueBudget, isEntry = false): Message {
    let url = '';
    let value: Uint8Array = EMPTY_BYTES;
    readEachField(bytes, budget, (tag, reader) => {
      if (tag === ANY_URL) url = reader.string();
      else if (tag === ANY_VALUE) value = reader.bytes();
      return tag === ANY_URL || tag === ANY_VALUE;
    });
    return this.read(url.slice(url.lastIndexOf('/') + 1), value, budget, isEntry);
  }

  write(message: Message, writer: Writer, dialect: Dialect): Writer {
    const { levels } = this.byType.get(message.type) as Layout;
    for (const _ of levels) writer.uint32(PARENT).fork();
    writer.uint32(TYPE_CODE).int32(message.type);
    for (const level of levels.toReversed()) {
      writer.ldelim();
      for (const [at, field] of level.entries()) {
        if (field === undefined) continue;
        const tag = tagOf(FIRST_OWN_FIELD + at, wireTypeOf(field));
        this.writeValue(tag, field, valueToSend(message, field, dialect), writer, dialect);
      }
    }
    return writer;
  }

  writeAny(message: Message, writer: Writer, dialect: Dialect): Writer {
    writer.uint32(ANY_URL).string(`type.googleapis.com/${this.nameOf(message)}`);
    return this.write(message, writer.uint32(ANY_VALUE).fork(), dialect).ldelim();
  }

  private readValue({ kind }: Field, reader: Reader, soFar: unknown, budget: ValueBudget): unknown {
    switch (kind) {
      case 's16':
      case 's32':
      case 'failureText':
        return reader.string();
      case 'i64': {
        const { low, high } = reader.int64();
        return (BigInt(high) << 32n) | BigInt(low >>> 0);
      }
      case 'bool8':
      case 'bool16':
        return reader.bool();
      case 'exceptionCode': {
        const ordinal = reader.int32();
        return ordinal === FAILED_STORE ? ExceptionCode.FailedStore : EXCEPTION_CODES_OF.exceptionCode(ordinal);
      }
      case 'messages':
        return appended(soFar, this.readAny(reader.bytes(), budget, true));
      case 'messageIds': {
        let ids = soFar;
        for (const packed = readerOf(reader.bytes()); packed.pos < packed.len; budget.spend()) {
          ids = appended(ids, packed.int32());
        }
        return ids;
      }
      default:
        return reader.int32();
    }
  }

  /** Like Java, leaves out what is zero or empty. */
  private writeValue(tag: number, { kind }: Field, value: unknown, writer: Writer, dialect: Dialect): void {
    if (kind === 'messages') {
      for (const entry of value as Message[]) this.writeAny(entry, writer.uint32(tag).fork(), dialect).ldelim();
    } else if (kind === 'messageIds' && (value as number[]).length > 0) {
      writer.uint32(tag).fork();
      for (const id of value as number[]) writer.int32(id);
      writer.ldelim();
    } else if (typeof value === 'number') {
      const number = toProtoEnum(kind, value, dialect);
      if (number !== 0) writer.uint32(tag).int32(number);
    } else if (typeof value === 'bigint' && value !== 0n) writer.uint32(tag).int64(String(value));
    else if (typeof value === 'string' && value !== '') writer.uint32(tag).string(value);
    else if (value === true) writer.uint32(tag).bool(true);
  }
}

function appended(list: unknown, entry: unknown): unknown[] {
  const entries = (list ?? []) as unknown[];
  entries.push(entry);
  return entries;
}

export function protobufSerializer(javaPackage: JavaPackage): Serializer {
  const protos = new Protos(javaPackage);
  return {
    code: SerializerCode.protobuf,
    name: 'protobuf',
    decode: (body) => protos.read(body.s32(), body.rest(), new ValueBudget()),
    encode(message, out, dialect) {
      out.s32(protos.nameOf(message));
      out.raw(protos.write(message, Writer.create(), dialect).finish());
    },
  };
}

export function grpcSerializer(javaPackage: JavaPackage): Serializer {
  const protos = new Protos(javaPackage);
  return {
    code: SerializerCode.grpc,
    name: 'grpc',
    decode: (body) => protos.readAny(body.rest(), new ValueBudget()),
    encode: (message, out, dialect) => out.raw(protos.writeAny(message, Writer.create(), dialect).finish()),
  };
}
