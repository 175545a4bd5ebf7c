// What Hessian and JSONB have in common: Java's values as plain data, and the way that a graph of them is walked.

import type { ByteWriter } from '../bytes.js';
import { WireError } from '../wire-error.js';

export type JavaValue = null | boolean | number | bigint | string | JavaObject | readonly JavaValue[];

export class JavaObject {
  constructor(
    readonly className: string,
    readonly fields: ReadonlyMap<string, JavaValue>,
  ) {}
}

/** Seata's deepest message has five levels: a merged message, its list, an entry, an enum and that enum's name. */
const DEPTH_MAX = 8;

export function checkDepth(depth: number): void {
  if (depth > DEPTH_MAX) throw new WireError('LIMIT', `values are nested more than ${DEPTH_MAX} deep`);
}

/** Grows with the entries that are there, never with the length that is claimed. */
export function readList<Entry>(length: number, readEntry: () => Entry): Entry[] {
  if (length < 0) throw new WireError('BAD_VALUE', `a list claims ${length} entries`);
  const list: Entry[] = [];
  while (list.length < length) list.push(readEntry());
  return list;
}

export abstract class JavaWriter {
  private readonly classNames: string[] = [];

  constructor(
    protected readonly out: ByteWriter,
    private readonly tags: Readonly<Record<'Null' | 'True' | 'False' | 'Long' | 'List', number>>,
  ) {}

  value(value: JavaValue): void {
    const { out, tags, classNames } = this;
    if (value === null) out.u8(tags.Null);
    else if (typeof value === 'boolean') out.u8(value ? tags.True : tags.False);
    else if (typeof value === 'string') this.text(value);
    else if (typeof value === 'number') this.int(value);
    else if (typeof value === 'bigint') {
      out.u8(tags.Long);
      out.i64(value);
    } else if (value instanceof JavaObject) {
      const isNewClass = !classNames.includes(value.className);
      if (isNewClass) classNames.push(value.className);
      this.object(value, classNames.indexOf(value.className), isNewClass);
    } else {
      out.u8(tags.List);
      this.int(value.length);
      for (const entry of value) this.value(entry);
    }
  }

  protected abstract int(value: number): void;
  protected abstract text(text: string): void;
  protected abstract object(object: JavaObject, classNumber: number, isNewClass: boolean): void;
}
