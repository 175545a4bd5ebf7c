// The part of fastjson2's binary JSONB that Seata's messages use: nulls, booleans, integers, texts, lists and objects.

import type { ByteReader } from '../bytes.js';
import { ValueBudget } from '../named-fields.js';
import { type JavaPackage, type Serializer, SerializerCode } from '../serializer.js';
import { WireError } from '../wire-error.js';
import { JavaClasses } from './objects.js';
import { checkDepth, JavaObject, type JavaValue, JavaWriter, readList } from './values.js';

/** The tags that stand alone. The others are ranges that hold the top bits of a number or a length. */
const Tag = {
  Int: 0x48,
  ShortLatin1: 0x49,
  Latin1: 0x79,
  Utf8: 0x7a,
  Utf16LE: 0x7c,
  Utf16BE: 0x7d,
  Symbol: 0x7f,
  Typed: 0x92,
  ShortList: 0x94,
  List: 0xa4,
  ObjectEnd: 0xa5,
  Object: 0xa6,
  Null: 0xaf,
  False: 0xb0,
  True: 0xb1,
  Int16: 0xbc,
  Int8: 0xbd,
  Long: 0xbe,
  LongAsInt: 0xbf,
} as const;

const unexpected = (tag: number, wanted: string): WireError =>
  new WireError('BAD_VALUE', `the JSONB tag 0x${tag.toString(16)} where ${wanted} was expected`);

const isTextTag = (tag: number): boolean => tag >= Tag.ShortLatin1 && tag < Tag.Symbol;

class JsonbReader {
  /** Class and field names. Values may not be symbols or references, or a few bytes could repeat a large one. */
  private readonly symbols = new Map<number, string>();
  private readonly budget = new ValueBudget();

  constructor(
    private readonly body: ByteReader,
    private readonly classes: JavaClasses,
  ) {}

  value(depth: number): JavaValue {
    checkDepth(depth);
    this.budget.spend();
    const tag = this.body.u8();
    if (isTextTag(tag)) return this.text(tag);
    if (tag >= Tag.ShortList && tag < Tag.List) return this.list(tag - Tag.ShortList, depth);
    switch (tag) {
      case Tag.Null:
        return null;
      case Tag.True:
      case Tag.False:
        return tag === Tag.True;
      case Tag.List:
        return this.list(this.int(), depth);
      case Tag.Typed:
        return this.object(this.classes.known(this.symbol()), depth);
      case Tag.Int16:
        return this.body.i16();
      case Tag.Int8:
        return (this.body.u8() << 24) >> 24;
      default:
        return this.long(tag) ?? this.int(tag);
    }
  }

  private int(tag = this.body.u8()): number {
    const { body } = this;
    if (tag >= 0xf0) return tag - 0x100;
    if (tag < 0x30) return tag;
    if (tag < 0x40) return ((tag - 0x38) << 8) + body.u8();
    if (tag < Tag.Int) return ((tag - 0x44) << 16) + body.u16();
    if (tag === Tag.Int) return body.i32();
    throw unexpected(tag, "a part of Seata's messages");
  }

  private long(tag: number): bigint | undefined {
    const { body } = this;
    if (tag < Tag.Long || tag >= 0xf0) return undefined;
    if (tag === Tag.Long) return body.i64();
    if (tag === Tag.LongAsInt) return BigInt(body.i32());
    if (tag < 0xc8) return BigInt(((tag - 0xc4) << 16) + body.u16());
    return BigInt(tag < 0xd8 ? ((tag - 0xd0) << 8) + body.u8() : tag - 0xe0);
  }

  private text(tag: number): string {
    const { body } = this;
    const length = tag < Tag.Latin1 ? tag - Tag.ShortLatin1 : this.int();
    if (length < 0) throw new WireError('BAD_VALUE', `a text claims ${length} bytes`);
    const bytes = body.bytes.subarray(body.skip(length), body.offset);
    if (tag <= Tag.Latin1) return bytes.toString('latin1');
    if (tag === Tag.Utf8) return bytes.toString();
    if (length % 2 === 0 && tag === Tag.Utf16LE) return bytes.toString('utf16le');
    if (length % 2 === 0 && tag === Tag.Utf16BE) return Buffer.from(bytes).swap16().toString('utf16le');
    throw unexpected(tag, 'a text in Latin-1, UTF-8 or UTF-16');
  }

  /** A name and the number that it has from now on, or the number alone. */
  private symbol(): string {
    const tag = this.body.u8();
    const name = isTextTag(tag) ? this.text(tag) : this.symbols.get(this.int(tag));
    if (name === undefined) throw new WireError('BAD_VALUE', 'a symbol that was not defined');
    if (isTextTag(tag)) this.symbols.set(this.int(), name);
    return name;
  }

  private object(className: string, depth: number): JavaObject {
    const { body } = this;
    const opening = body.u8();
    if (opening !== Tag.Object) throw unexpected(opening, 'an object');
    const fields = new Map<string, JavaValue>();
    for (let tag = body.u8(); tag !== Tag.ObjectEnd; tag = body.u8()) {
      if (tag !== Tag.Symbol && !isTextTag(tag)) throw unexpected(tag, 'the name of a field');
      fields.set(tag === Tag.Symbol ? this.symbol() : this.text(tag), this.value(depth + 1));
    }
    return new JavaObject(className, fields);
  }

  private list(length: number, depth: number): JavaValue[] {
    return readList(length, () => this.value(depth + 1));
  }
}

/** Writes field names in full, and leaves out null fields. */
class JsonbWriter extends JavaWriter {
  protected int(value: number): void {
    const isTag = value >= 0 && value < 0x30;
    this.out.u8(isTag ? value : Tag.Int);
    if (!isTag) this.out.i32(value);
  }

  protected text(text: string): void {
    const size = Buffer.byteLength(text);
    const isAscii = size === text.length;
    if (isAscii && size < Tag.Latin1 - Tag.ShortLatin1) this.out.u8(Tag.ShortLatin1 + size);
    else {
      this.out.u8(isAscii ? Tag.Latin1 : Tag.Utf8);
      this.int(size);
    }
    this.out.text(text);
  }

  protected object({ className, fields }: JavaObject, classNumber: number, isNewClass: boolean): void {
    const { out } = this;
    out.u8(Tag.Typed);
    if (isNewClass) this.text(className);
    this.int(classNumber);
    out.u8(Tag.Object);
    for (const [name, value] of fields) {
      if (value === null) continue;
      this.text(name);
      this.value(value);
    }
    out.u8(Tag.ObjectEnd);
  }
}

export function jsonbSerializer(javaPackage: JavaPackage): Serializer {
  const classes = new JavaClasses(javaPackage, 'ordinals');
  return {
    code: SerializerCode.fastjson2,
    name: 'fastjson2',
    decode: (body, dialect) => classes.toMessage(new JsonbReader(body, classes).value(1), dialect),
    encode: (message, out, dialect) => new JsonbWriter(out, Tag).value(classes.toObject(message, dialect)),
  };
}
