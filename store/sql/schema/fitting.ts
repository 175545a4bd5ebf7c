// Values that Seata's columns cannot hold. The column gets a short form, and the whole value is kept as a detail.

import { createHash } from 'node:crypto';
import type { Repertoire, Room } from './shape.js';

const FOREIGN: Record<Repertoire, RegExp> = {
  all: /\p{Surrogate}/u,
  'all-but-nul': /[\0\p{Surrogate}]/u,
  'basic-plane': /[\ud800-\udfff]/,
  ascii: /[^\t\n\r -~]/,
};

const MARK_CHARS = 12;
const STOCK_ROW_KEY: Room = { width: 128, unit: 'characters', repertoire: 'basic-plane' };

const digestOf = (text: string): string => createHash('sha256').update(text, 'utf16le').digest('hex');

export const canSpell = ({ repertoire }: Room, text: string): boolean => !FOREIGN[repertoire].test(text);

/** How many characters fit, whichever they are. */
export const charsOf = ({ width, unit }: Room): number => (unit === 'bytes' ? Math.floor(width / 4) : width);

export function fits(column: Room, text: string): boolean {
  const { width } = column;
  if (column.unit === 'bytes') return Buffer.byteLength(text) <= width && canSpell(column, text);
  // A character is one or two UTF-16 units.
  return (text.length <= width || (text.length <= width * 2 && [...text].length <= width)) && canSpell(column, text);
}

/** The text itself if it fits. Otherwise its start and a digest, so that different texts stay different. */
export function shortForm(column: Room, text: string): string {
  if (fits(column, text)) return text;
  const start = text.slice(0, charsOf(column) - MARK_CHARS).replace(new RegExp(FOREIGN[column.repertoire], 'gu'), '?');
  return `${start.replace(/[\ud800-\udfff]/g, '?')}~${digestOf(text).slice(0, MARK_CHARS - 1)}`;
}

/** A row key of Seata's has `^^^` twice, so this is never one. */
const digestKey = (key: string): string => `verdict1^^^${digestOf(key).slice(0, 48)}`;

export const storedKeyOf = (column: Room, key: string): string => (fits(column, key) ? key : digestKey(key));

/**
 * The other form in which a key may be stored: the column may have been altered while the row is locked, and the first
 * release takes a column of bytes for narrower than it is.
 */
export function otherKeyOf(column: Room, key: string, stored: string): string | undefined {
  if (stored !== key) return canSpell(column, key) ? key : undefined;
  return key.length <= charsOf(column) && fits(STOCK_ROW_KEY, key) ? undefined : digestKey(key);
}

/** JSON that `column` can hold. */
export function jsonFor(column: Room, value: unknown): string {
  const json = JSON.stringify(value);
  if (canSpell(column, json)) return json;
  return json.replace(/[^ -~]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** A detail counts only while its column still ends as it did, since a Java node may overwrite the column. */
export type Detail = readonly [columnEnd: string, whole: string];

export const detailOf = (stored: string, whole: string): Detail => [stored.slice(-MARK_CHARS), whole];

export const wholeOf = (stored: string, detail: Detail | undefined): string | undefined =>
  detail !== undefined && detail[0] === stored.slice(-MARK_CHARS) ? detail[1] : undefined;
