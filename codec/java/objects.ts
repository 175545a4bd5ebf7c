// Messages as the graphs of Java objects that Hessian and JSONB carry. They are only ever data here.

import type { Dialect } from '../dialect.js';
import { ExceptionCode, nameOf, ResultCode } from '../enums.js';
import {
  describe,
  type Field,
  isEnvelope,
  MESSAGE_DESCRIPTIONS,
  type Message,
  type MessageDescription,
  MessageType,
} from '../messages.js';
import { ENUMS, type EnumKind, isEnum, messageFrom, quoted, valueToSend, wrongValue } from '../named-fields.js';
import type { JavaPackage } from '../serializer.js';
import { WireError } from '../wire-error.js';
import { JavaObject, type JavaValue } from './values.js';

const ENUM_CLASSES: Record<EnumKind, string> = {
  resultCode: 'core.protocol.ResultCode',
  exceptionCode: 'core.exception.TransactionExceptionCode',
  globalStatus: 'core.model.GlobalStatus',
  branchStatus: 'core.model.BranchStatus',
  branchType: 'core.model.BranchType',
};
/** How releases before 2.3.0 spell `FailedLockGlobalTransaction`. */
const MISSPELT = 'FailedLockGlobalTranscation';

function classOf({ type, name }: MessageDescription): string {
  const isAboutTransactions = type < MessageType.MergedWarpMessage || type === MessageType.UndoLogDeleteRequest;
  return `core.protocol.${isAboutTransactions ? 'transaction.' : ''}${name}`;
}

/** Seata's message classes in one of its two packages. */
export class JavaClasses {
  private readonly messages: ReadonlyMap<string, MessageDescription>;
  private readonly enums: ReadonlySet<string>;

  constructor(
    private readonly javaPackage: JavaPackage,
    private readonly enumsAs: 'names' | 'ordinals',
  ) {
    this.messages = new Map(MESSAGE_DESCRIPTIONS.map((message) => [this.named(classOf(message)), message]));
    this.enums = new Set(Object.values(ENUM_CLASSES).map((name) => this.named(name)));
  }

  /** Returns a class name from the wire, if it is one of ours. */
  known(className: string): string {
    if (this.messages.has(className) || this.isEnum(className)) return className;
    throw new WireError('UNKNOWN_TYPE', `unknown class ${quoted(className)}`);
  }

  isEnum(className: string): boolean {
    return this.enums.has(className);
  }

  isList(className: string): boolean {
    return className === 'java.util.ArrayList' || className === `[${this.named('core.protocol.AbstractResultMessage')}`;
  }

  toMessage(value: JavaValue, dialect: Dialect, isEntry = false): Message {
    const description = value instanceof JavaObject ? this.messages.get(value.className) : undefined;
    if (description === undefined) throw new WireError('BAD_VALUE', 'something other than a message in its place');
    if (isEntry && isEnvelope(description)) {
      throw new WireError('BAD_VALUE', 'a merged message holds another merged message');
    }
    const { fields } = value as JavaObject;
    return messageFrom(description, (field) => {
      const held = fields.get(field.name) ?? null;
      // Servers before 2.7 leave the result code of a registration unset.
      if (held === null) return field.kind === 'resultCode' && fields.get('identified') ? ResultCode.Success : null;
      if (isEnum(field.kind)) return this.toEnum(held, field, field.kind, dialect);
      if (field.kind !== 'messages' || !Array.isArray(held)) return held;
      return held.map((entry) => this.toMessage(entry, dialect, true));
    });
  }

  toObject(message: Message, dialect: Dialect): JavaObject {
    const description = describe(message.type);
    const fields = new Map<string, JavaValue>();
    for (const field of description.fields) {
      const value = valueToSend(message, field, dialect);
      fields.set(field.name, this.toValue(value, field, dialect));
    }
    return new JavaObject(this.named(classOf(description)), fields);
  }

  private named(name: string): string {
    return `${this.javaPackage}.${name}`;
  }

  private toEnum(held: JavaValue, field: Field, kind: EnumKind, dialect: Dialect): number {
    if (typeof held === 'number') return kind === 'exceptionCode' ? dialect.exceptionCode(held) : held;
    const isOfClass = held instanceof JavaObject && held.className === this.named(ENUM_CLASSES[kind]);
    const name = isOfClass ? held.fields.get('name') : held;
    if (typeof name !== 'string') throw wrongValue(field);
    const values: Readonly<Record<string, number>> = ENUMS[kind];
    if (Object.hasOwn(values, name)) return values[name] as number;
    if (kind !== 'exceptionCode')
      throw new WireError('BAD_VALUE', `${field.name} has the unknown value ${quoted(name)}`);
    return name === MISSPELT ? ExceptionCode.FailedLockGlobalTransaction : ExceptionCode.Unknown;
  }

  private toValue(value: unknown, { kind }: Field, dialect: Dialect): JavaValue {
    if (kind === 'messages') return (value as Message[]).map((entry) => this.toObject(entry, dialect));
    // Java reads an empty text of the `seata` serializer as null too.
    if (!isEnum(kind)) return value === '' ? null : (value as JavaValue);
    if (this.enumsAs === 'ordinals') {
      return kind === 'exceptionCode' ? dialect.exceptionOrdinal(value as ExceptionCode) : (value as number);
    }
    const name = nameOf(ENUMS[kind], value as number);
    const spelt = name === 'FailedLockGlobalTransaction' && !dialect.isAtLeast('2.3.0') ? MISSPELT : name;
    return new JavaObject(this.named(ENUM_CLASSES[kind]), new Map([['name', spelt]]));
  }
}
