// The part of Hessian 2 that Seata's messages use: nulls, booleans, integers, texts, lists and objects.

import type { ByteReader } from '../bytes.js';
import { quoted, ValueBudget } from '../named-fields.js';
import { type JavaPackage, type Serializer, SerializerCode } from '../serializer.js';
import { WireError } from '../wire-error.js';
import { readChars, writeChars } from './chars.js';
import { JavaClasses } from './objects.js';
import { checkDepth, JavaObject, type JavaValue, JavaWriter, readList } from './values.js';

/** The tags that stand alone. The others are ranges that hold the top bits of a number, a length or an index. */
const Tag = {
  Class: 0x43,
  False: 0x46,
  Int: 0x49,
  Long: 0x4c,
  Null: 0x4e,
  Object: 0x4f,
  Reference: 0x51,
  TextPart: 0x52,
  Text: 0x53,
  True: 0x54,
  TypedList: 0x56,
  List: 0x58,
  LongAsInt: 0x59,
  ShortObject: 0x60,
  ShortTypedList: 0x70,
  ShortList: 0x78,
} as const;
const TEXT_PART_CHARS = 0x8000;
const CLASSES_MAX = 64;
const FIELDS_MAX = 32;

const unexpected = (tag: number, wanted: string): WireError =>
  new WireError('BAD_VALUE', `the Hessian tag 0x${tag.toString(16)} where ${wanted} was expected`);

const isTextTag = (tag: number): boolean =>
  tag < 0x20 || (tag >= 0x30 && tag <= 0x33) || tag === Tag.Text || tag === Tag.TextPart;

class HessianReader {
  private readonly definitions: { className: string; fieldNames: string[] }[] = [];
  private listTypeCount = 0;
  /** Every object and list has a number, but only enums may be referred to, or a few bytes could repeat a request. */
  private readonly numbered: (JavaObject | undefined)[] = [];
  private readonly budget = new ValueBudget();

  constructor(
    private readonly body: ByteReader,
    private readonly classes: JavaClasses,
  ) {}

  value(depth: number): JavaValue {
    checkDepth(depth);
    this.budget.spend();
    let tag = this.body.u8();
    for (; tag === Tag.Class; tag = this.body.u8()) this.define();
    if (isTextTag(tag)) return this.text(tag);
    if (tag >= Tag.ShortObject && tag < Tag.ShortTypedList) return this.object(tag - Tag.ShortObject, depth);
    if (tag >= Tag.ShortTypedList && tag < 0x80) {
      if (tag < Tag.ShortList) this.listType();
      return this.list(tag & 7, depth);
    }
    switch (tag) {
      case Tag.Null:
        return null;
      case Tag.True:
      case Tag.False:
        return tag === Tag.True;
      case Tag.Object:
        return this.object(this.int(), depth);
      case Tag.TypedList:
      case Tag.List:
        if (tag === Tag.TypedList) this.listType();
        return this.list(this.int(), depth);
      case Tag.Reference: {
        const constant = this.numbered[this.int()];
        if (constant === undefined) throw new WireError('BAD_VALUE', 'a reference to something other than an enum');
        return constant;
      }
      default:
        return this.long(tag) ?? this.int(tag);
    }
  }

  private int(tag = this.body.u8()): number {
    const { body } = this;
    if (tag === Tag.Int) return body.i32();
    if (tag < 0x80 || tag > 0xd7) throw unexpected(tag, "a part of Seata's messages");
    if (tag < 0xc0) return tag - 0x90;
    return tag < 0xd0 ? ((tag - 0xc8) << 8) + body.u8() : ((tag - 0xd4) << 16) + body.u16();
  }

  private long(tag: number): bigint | undefined {
    const { body } = this;
    if (tag === Tag.Long) return body.i64();
    if (tag === Tag.LongAsInt) return BigInt(body.i32());
    if (tag >= 0xd8) return BigInt(tag < 0xf0 ? tag - 0xe0 : ((tag - 0xf8) << 8) + body.u8());
    return tag >= 0x38 && tag <= 0x3f ? BigInt(((tag - 0x3c) << 16) + body.u16()) : undefined;
  }

  private text(firstTag = this.body.u8()): string {
    const { body } = this;
    let text = '';
    for (let tag = firstTag; ; tag = body.u8()) {
      if (!isTextTag(tag)) throw unexpected(tag, 'a text');
      text += readChars(body, tag < 0x20 ? tag : tag <= 0x33 ? ((tag - 0x30) << 8) + body.u8() : body.u16());
      if (tag !== Tag.TextPart) return text;
      this.budget.spend();
    }
  }

  private define(): void {
    const className = this.classes.known(this.text());
    const length = this.int();
    if (length < 0 || length > FIELDS_MAX || this.definitions.length === CLASSES_MAX) {
      throw new WireError('LIMIT', 'more classes or fields than any message has');
    }
    this.definitions.push({ className, fieldNames: Array.from({ length }, () => this.text()) });
  }

  private object(index: number, depth: number): JavaObject {
    const definition = this.definitions[index];
    if (definition === undefined) throw new WireError('BAD_VALUE', 'an object of a class that was not defined');
    const number = this.numbered.push(undefined) - 1;
    const fields = new Map<string, JavaValue>();
    for (const name of definition.fieldNames) fields.set(name, this.value(depth + 1));
    const object = new JavaObject(definition.className, fields);
    if (this.classes.isEnum(object.className)) this.numbered[number] = object;
    return object;
  }

  private listType(): void {
    const tag = this.body.u8();
    if (isTextTag(tag)) {
      const name = this.text(tag);
      if (!this.classes.isList(name)) throw new WireError('UNKNOWN_TYPE', `unknown class ${quoted(name)}`);
      this.listTypeCount++;
    } else if (this.int(tag) >>> 0 >= this.listTypeCount) {
      throw new WireError('BAD_VALUE', 'a list of a class that was not named');
    }
  }

  private list(length: number, depth: number): JavaValue[] {
    this.numbered.push(undefined);
    return readList(length, () => this.value(depth + 1));
  }
}

/** Writes the long form of everything. Java fits an untyped list to the field that it is for, an array included. */
class HessianWriter extends JavaWriter {
  protected int(value: number): void {
    this.out.u8(Tag.Int);
    this.out.i32(value);
  }

  protected object({ className, fields }: JavaObject, classNumber: number, isNewClass: boolean): void {
    if (isNewClass) {
      this.out.u8(Tag.Class);
      for (const part of [className, fields.size, ...fields.keys()]) this.value(part);
    }
    this.out.u8(Tag.Object);
    this.int(classNumber);
    for (const value of fields.values()) this.value(value);
  }

  protected text(text: string): void {
    for (let start = 0; start === 0 || start < text.length; start += TEXT_PART_CHARS) {
      const part = text.slice(start, start + TEXT_PART_CHARS);
      this.out.u8(start + part.length < text.length ? Tag.TextPart : Tag.Text);
      this.out.i16(part.length);
      writeChars(this.out, part);
    }
  }
}

export function hessianSerializer(javaPackage: JavaPackage): Serializer {
  const classes = new JavaClasses(javaPackage, 'names');
  return {
    code: SerializerCode.hessian,
    name: 'hessian',
    decode: (body, dialect) => classes.toMessage(new HessianReader(body, classes).value(1), dialect),
    encode: (message, out, dialect) => new HessianWriter(out, Tag).value(classes.toObject(message, dialect)),
  };
}
