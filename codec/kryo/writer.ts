import type { ByteWriter } from '../bytes.js';
import type { Dialect } from '../dialect.js';
import type { ExceptionCode } from '../enums.js';
import { describe, type Field, type Message, MessageType } from '../messages.js';
import { valueToSend } from '../named-fields.js';
import { WireError } from '../wire-error.js';
import { BATCH_RESULT_CLASS, ClassTag, type KryoRelease, LAYOUTS, ObjectTag, RESULT_ARRAY_CLASS } from './classes.js';
import { writeFlaggedCount, writeInt, writeLong, writeText, writeVarInt } from './primitives.js';

/** The longest text that each Kryo writes in its form for ASCII. */
const ASCII_CHARS_MAX = { 4: 63, 5: 32 } as const;

/** Writes one body. Unlike Java it repeats nothing by reference, and gives every entry of a list its class. */
export class KryoWriter {
  constructor(
    private readonly out: ByteWriter,
    private readonly release: KryoRelease,
    private readonly dialect: Dialect,
  ) {}

  message(message: Message): void {
    const { type } = message;
    const javaClass = type === MessageType.BatchResultMessage ? BATCH_RESULT_CLASS : this.release.idsByType.get(type);
    if (javaClass === undefined) {
      throw new WireError('UNKNOWN_TYPE', `Seata ${this.dialect.version} has no ${describe(type).name}`);
    }
    this.start(javaClass);
    for (const field of LAYOUTS.get(type) ?? []) {
      if (field.kind === 'unused') this.out.u8(ObjectTag.Null);
      else this.value(valueToSend(message, field, this.dialect), field, type);
    }
  }

  private value(value: unknown, { kind }: Field, owner: MessageType): void {
    const { out } = this;
    const { library } = this.release;
    if (kind === 'messages') this.entries(value as Message[], owner);
    else if (kind === 'messageIds') this.ids(value as number[]);
    else if (typeof value === 'string') this.text(value);
    else if (typeof value === 'bigint') writeLong(out, value);
    else if (typeof value === 'boolean') out.u8(Number(value));
    else if (kind === 'i32') writeInt(out, value as number);
    else if (kind === 'i16') out.i16(library === 4 ? (value as number) : swapped(value as number));
    else {
      out.u8(ObjectTag.New);
      const ordinal = kind === 'exceptionCode' ? this.dialect.exceptionOrdinal(value as ExceptionCode) : value;
      writeVarInt(out, (ordinal as number) + 1);
    }
  }

  /** Java reads an empty text of the `seata` serializer as null too. */
  private text(text: string): void {
    this.out.u8(text === '' ? ObjectTag.Null : ObjectTag.New);
    if (text !== '') writeText(this.out, text, ASCII_CHARS_MAX[this.release.library]);
  }

  private start(javaClass: number | string): void {
    const { out } = this;
    if (typeof javaClass === 'number') writeVarInt(out, javaClass + ClassTag.FirstId);
    else {
      out.u8(ClassTag.Named);
      out.u8(0); // The name's number. No body has more than one name.
      writeText(out, javaClass, ASCII_CHARS_MAX[this.release.library]);
    }
    out.u8(ObjectTag.New);
  }

  private startList(length: number): void {
    this.start(this.release.listId);
    if (this.release.library === 4) writeVarInt(this.out, length);
    else writeFlaggedCount(this.out, 0, length + 1);
  }

  private entries(entries: readonly Message[], owner: MessageType): void {
    if (owner === MessageType.MergeResultMessage) {
      this.start(RESULT_ARRAY_CLASS);
      writeVarInt(this.out, entries.length + 1);
    } else this.startList(entries.length);
    for (const entry of entries) this.message(entry);
  }

  private ids(ids: readonly number[]): void {
    this.startList(ids.length);
    for (const id of ids) {
      if (this.release.library === 4) this.out.u8(ClassTag.Integer);
      writeInt(this.out, id);
    }
  }
}

/** Kryo 5 writes a short with its low byte first. */
const swapped = (short: number): number => ((short & 0xff) << 8) | ((short >> 8) & 0xff);
