// What the serializers that name or number their fields share: the checks that the `seata` layout gives for free.

import { clipText, S16_BYTES_MAX } from './bytes.js';
import type { Dialect } from './dialect.js';
import { BranchStatus, BranchType, ExceptionCode, GlobalStatus, ResultCode } from './enums.js';
import {
  FAILURE_TEXT_BYTES_MAX,
  type Field,
  type FieldKind,
  type Message,
  type MessageDescription,
} from './messages.js';
import { WireError } from './wire-error.js';

/** As many as the `seata` serializer can merge. */
const ENTRIES_MAX = 32_767;
const VALUES_MAX = ENTRIES_MAX * 16;

export const ENUMS = {
  resultCode: ResultCode,
  exceptionCode: ExceptionCode,
  globalStatus: GlobalStatus,
  branchStatus: BranchStatus,
  branchType: BranchType,
} as const;
export type EnumKind = keyof typeof ENUMS;
export const isEnum = (kind: FieldKind): kind is EnumKind => kind in ENUMS;

/** Counts the values of one body, since a byte or two of input can stand for an object in memory. */
export class ValueBudget {
  private left = VALUES_MAX;

  spend(): void {
    if (--this.left < 0) throw new WireError('LIMIT', `a body holds more than ${VALUES_MAX} values`);
  }
}

export function checkEntryCount(count: number): number {
  if (count > ENTRIES_MAX) throw new WireError('LIMIT', `a merged message has ${count} entries`);
  return count;
}

/** A name from the wire, fit for an error message. */
export const quoted = (name: string): string => `"${name.slice(0, 200)}"`;

export const wrongValue = ({ name }: Field): WireError =>
  new WireError('BAD_VALUE', `${name} has a value of the wrong kind, or out of its range`);

const isInteger = (value: unknown, bits: number): boolean =>
  Number.isInteger(value) && (value as number) >= -(2 ** (bits - 1)) && (value as number) < 2 ** (bits - 1);

function checkedText(field: Field, value: unknown): string {
  if (typeof value !== 'string') throw wrongValue(field);
  if (field.kind === 's16' && value.length * 3 > S16_BYTES_MAX && Buffer.byteLength(value) > S16_BYTES_MAX) {
    throw new WireError('LIMIT', `${field.name} is longer than ${S16_BYTES_MAX} bytes`);
  }
  // Half a surrogate pair would not survive the store. Java's UTF-8 encoder makes the same replacement.
  return value.replace(/\p{Surrogate}/gu, '?');
}

function checked(field: Field, value: unknown): unknown {
  const { kind } = field;
  const provided = <Value>(isRight: boolean, result: Value): Value => {
    if (!isRight) throw wrongValue(field);
    return result;
  };
  switch (kind) {
    case 's16':
    case 's32':
    case 'failureText':
      return checkedText(field, value ?? '');
    case 'i16':
    case 'i32':
      return provided(isInteger(value ?? 0, kind === 'i16' ? 16 : 32), value ?? 0);
    case 'i64':
      return BigInt(provided(typeof value === 'bigint' || isInteger(value ?? 0, 64), (value ?? 0) as number));
    case 'bool8':
    case 'bool16':
      return provided(typeof (value ?? false) === 'boolean', value ?? false);
    case 'messages':
    case 'messageIds': {
      const list = provided(Array.isArray(value ?? []), (value ?? []) as unknown[]);
      checkEntryCount(list.length);
      return provided(kind === 'messages' || list.every((id) => isInteger(id, 32)), list);
    }
    default:
      return provided(Object.values<unknown>(ENUMS[kind]).includes(value ?? 0), value ?? 0);
  }
}

/** Builds a message from values that came off the wire, with enums in our numbering. An absent one is zero or empty. */
export function messageFrom({ type, fields }: MessageDescription, valueIn: (field: Field) => unknown): Message {
  const message: Record<string, unknown> = { type };
  for (const field of fields) message[field.name] = checked(field, valueIn(field));
  return message as Message;
}

/** A field's value as far as the client's release can take it. Enums stay in our numbering. */
export function valueToSend(message: Message, { name, kind }: Field, dialect: Dialect): unknown {
  const value = (message as Record<string, unknown>)[name];
  if (kind === 'failureText') return clipText(value as string, FAILURE_TEXT_BYTES_MAX);
  if (kind === 'globalStatus') return dialect.globalStatus(value as GlobalStatus);
  if (kind === 'branchStatus') return dialect.branchStatus(value as BranchStatus);
  if (kind === 'exceptionCode') return dialect.exceptionCode(dialect.exceptionOrdinal(value as ExceptionCode));
  return value;
}
