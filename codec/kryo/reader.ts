import type { ByteReader } from '../bytes.js';
import type { Dialect } from '../dialect.js';
import { FRAME_BYTES_MAX } from '../frame.js';
import { readList } from '../java/values.js';
import { describe, type Field, isEnvelope, type Message, type MessageDescription, MessageType } from '../messages.js';
import { checkEntryCount, type EnumKind, messageFrom, quoted } from '../named-fields.js';
import { WireError } from '../wire-error.js';
import {
  BATCH_RESULT_CLASS,
  ClassTag,
  type KryoRelease,
  LAYOUTS,
  ObjectTag,
  RESULT_ARRAY_CLASS,
  type UnusedField,
} from './classes.js';
import { FLAG, readFlaggedCount, readInt, readLong, readText, readVarInt } from './primitives.js';

/** A repeated text costs its sender a byte, so a body may repeat only as much as a frame could have held. */
const REPEATED_CHARS_MAX = FRAME_BYTES_MAX;

const badValue = (what: string): WireError => new WireError('BAD_VALUE', what);

/** Reads one body. Only the classes of Seata's messages are known, and each only in its own place. */
export class KryoReader {
  /** Every object has a number, but only texts and enums may be repeated, or a few bytes could repeat a request. */
  private readonly numbered: (string | { kind: EnumKind; ordinal: number } | undefined)[] = [];
  private readonly classNames: string[] = [];
  private repeatedChars = 0;

  constructor(
    private readonly body: ByteReader,
    private readonly release: KryoRelease,
    private readonly dialect: Dialect,
  ) {}

  message(description = this.messageClass()): Message {
    this.newObject();
    const values = new Map<string, unknown>();
    for (const field of LAYOUTS.get(description.type) ?? []) values.set(field.name, this.value(field, description));
    return messageFrom(description, ({ name }) => values.get(name));
  }

  private value({ name, kind }: Field | UnusedField, owner: MessageDescription): unknown {
    const { body } = this;
    switch (kind) {
      case 'unused':
        if (body.u8() !== ObjectTag.Null) throw badValue(`${name} is not null`);
        return null;
      case 's16':
      case 's32':
      case 'failureText':
        return this.text();
      case 'i16':
        return this.release.library === 4 ? body.i16() : body.bytes.readInt16LE(body.skip(2));
      case 'i32':
        return readInt(body);
      case 'i64':
        return readLong(body);
      case 'bool8':
      case 'bool16':
        return body.u8() === 1;
      case 'messages':
        return owner.type === MessageType.MergeResultMessage ? this.resultArray() : this.messageList();
      case 'messageIds':
        return this.idList();
      default: {
        const ordinal = this.ordinal(kind);
        return kind === 'exceptionCode' && ordinal !== null ? this.dialect.exceptionCode(ordinal) : ordinal;
      }
    }
  }

  private text(): string | null {
    const tag = readVarInt(this.body);
    if (tag === ObjectTag.Null) return null;
    if (tag === ObjectTag.New) {
      const text = readText(this.body);
      this.numbered.push(text);
      return text;
    }
    const text = this.numbered[tag - ObjectTag.FirstRepeat];
    if (typeof text !== 'string') throw badValue('a text that repeats something else');
    this.repeatedChars += text.length;
    if (this.repeatedChars <= REPEATED_CHARS_MAX) return text;
    throw new WireError('LIMIT', `a body repeats more than ${REPEATED_CHARS_MAX} characters`);
  }

  private ordinal(kind: EnumKind): number | null {
    const tag = readVarInt(this.body);
    if (tag === ObjectTag.Null) return null;
    if (tag === ObjectTag.New) {
      const ordinal = readVarInt(this.body) - 1;
      // Kryo 5 gives enums no number, and writes each in full.
      if (this.release.library === 4) this.numbered.push({ kind, ordinal });
      return ordinal;
    }
    const constant = this.numbered[tag - ObjectTag.FirstRepeat];
    if (typeof constant !== 'object' || constant.kind !== kind) throw badValue('an enum that repeats something else');
    return constant.ordinal;
  }

  private newObject(): void {
    if (readVarInt(this.body) !== ObjectTag.New) throw badValue('a message or a list that is null or repeated');
    this.numbered.push(undefined);
  }

  /** An id, or a name. A name is spelt out once in a body, and has a number from then on. */
  private javaClass(): number | string {
    const tag = readVarInt(this.body);
    if (tag === ClassTag.Null) throw badValue('a message or a list that is null');
    if (tag !== ClassTag.Named) return tag - ClassTag.FirstId;
    const number = readVarInt(this.body);
    if (number === this.classNames.length) this.classNames.push(readText(this.body));
    const name = this.classNames[number];
    if (name === undefined) throw badValue('an object of a class that was not named');
    return name;
  }

  private unknown(javaClass: number | string): WireError {
    const which = typeof javaClass === 'string' ? quoted(javaClass) : `id ${javaClass}`;
    return new WireError('UNKNOWN_TYPE', `unknown class ${which} for the Kryo of Seata ${this.dialect.version}`);
  }

  private messageClass(): MessageDescription {
    const javaClass = this.javaClass();
    if (javaClass === BATCH_RESULT_CLASS) return describe(MessageType.BatchResultMessage);
    const description = typeof javaClass === 'number' ? this.release.messagesById.get(javaClass) : undefined;
    if (description === undefined) throw this.unknown(javaClass);
    return description;
  }

  private entry(description = this.messageClass()): Message {
    if (isEnvelope(description)) throw badValue('a merged message holds another merged message');
    return this.message(description);
  }

  private startOf(expectedClass: number | string): void {
    const javaClass = this.javaClass();
    if (javaClass !== expectedClass) throw this.unknown(javaClass);
    this.newObject();
  }

  private resultArray(): Message[] {
    this.startOf(RESULT_ARRAY_CLASS);
    return readList(checkEntryCount(readVarInt(this.body) - 1), () => this.entry());
  }

  private listHeader(): { length: number; isFlagged: boolean } {
    this.startOf(this.release.listId);
    if (this.release.library === 4) return { length: checkEntryCount(readVarInt(this.body)), isFlagged: false };
    const first = this.body.u8();
    return { length: checkEntryCount(readFlaggedCount(this.body, first) - 1), isFlagged: (first & FLAG) !== 0 };
  }

  /** Kryo 5 flags a list whose entries are of one class. It then gives the class once, and whether any is null. */
  private messageList(): Message[] {
    const { length, isFlagged } = this.listHeader();
    if (!isFlagged) return readList(length, () => this.entry());
    const description = this.messageClass();
    if (this.body.u8() !== 0) throw badValue('a list holds null');
    return readList(length, () => this.entry(description));
  }

  /** Kryo 4 gives each id its class. Kryo 5 gives none, and flags the list if one is null. */
  private idList(): number[] {
    const { length, isFlagged } = this.listHeader();
    return readList(length, () => {
      if (isFlagged || (this.release.library === 4 && this.body.u8() !== ClassTag.Integer)) {
        throw badValue('a message id is not an integer');
      }
      return readInt(this.body);
    });
  }
}
