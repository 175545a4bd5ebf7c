// What an operator may have meant by a pasted text. Each reading is tried, so a wrong one costs only a look.

import { maskSecrets } from '../../../store/base/secrets.js';
import type { Row } from '../../../store/rows.js';

const PATTERNS_MAX = 200;
const XID = /(?<![\w.%-])(?:\[[\w:.%]+\]|[\w.%-]+|(?:[\da-f]{0,4}:){2,7}[\w.%]+):\d{1,5}:\d{1,19}\b/i;
/** Inside a longer text, only a long id tells an xid from a time of day. */
const XID_IN_TEXT = new RegExp(XID.source.replace('{1,19}', '{9,19}'), 'i');
const ROW_KEY = /(\S*?)\^\^\^(.+?)\^\^\^(\S+)/g;
/** Up to the next field of a client's message, such as `,applicationData=` or `, branchId:`. */
const LOCK_KEYS = /lockKeys?\s*[:=]\s*(.*?)(?:,\s*[a-z]\w*\s*=|,\s+[a-z]\w*:|$)/im;
const QUOTES = /[`"'[\](){}“”‘’「」]/g;

/** An absent part matches anything. */
export type RowPattern = Partial<Omit<Row, 'key'>>;

export interface Terms {
  readonly xid: string | undefined;
  /** Of a transaction or a branch. */
  readonly id: bigint | undefined;
  /** Of an application or a transaction. */
  readonly name: string;
  readonly rows: readonly RowPattern[];
}

/** Without the quotes or the sentence's punctuation around it. */
const bare = (text: string): string => text.replace(/^[\s`"'[({“‘「]+/, '').replace(/[\s`"'\])}”’」.,;。]{1,20}$/, '');

/** Without quotes, schema and case, which clients spell as the application's SQL does. */
export const tableKey = (table: string): string => table.replace(QUOTES, '').replace(/^.*\./, '').trim().toLowerCase();

/** `table:pk,pk;table:pk`. Clients escape nothing, so each key is also tried unsplit. */
function patternsOf(lockKey: string): RowPattern[] {
  return [lockKey, ...lockKey.split(';')].flatMap((group): RowPattern[] => {
    const colon = group.indexOf(':');
    if (colon < 0) return [];
    const [table, keys] = [group.slice(0, colon).trim() || undefined, group.slice(colon + 1)];
    if (keys === '') return table && group === lockKey ? [{ table }] : [];
    return [keys, ...keys.split(',')].flatMap((pk) =>
      [pk, bare(pk)].filter(Boolean).map((one) => ({ table, pk: one })),
    );
  });
}

function rowsIn(text: string): RowPattern[] {
  const rowKeys = [...text.matchAll(ROW_KEY)].flatMap(([, resourceId = '', table, pk = '']) =>
    [pk, bare(pk)].map((one) => ({ resourceId: maskSecrets(resourceId), table, pk: one })),
  );
  if (rowKeys.length > 0) return rowKeys;
  const lockKeys = LOCK_KEYS.exec(text)?.[1];
  if (lockKeys !== undefined) return [lockKeys, ...lockKeys.split(/\s/, 1)].flatMap(patternsOf);
  const keys = text.includes(':') ? [text] : [text, ...text.split(',')].map(bare);
  const inWords = text
    .split(/\s+/)
    .flatMap(patternsOf)
    .filter(({ table, pk }) => table && pk);
  return [
    ...patternsOf(text),
    ...inWords,
    ...keys.map((pk) => ({ pk })),
    // A table alone, or with a space in place of the colon.
    ...(text.includes(':') ? [] : [{ table: text }, ...patternsOf(text.replace(/\s+/, ':'))]),
  ];
}

export function termsOf(pasted: string): Terms {
  const name = pasted.trim();
  // A Chinese keyboard types ：，； and digits in their full-width forms.
  const text = name.normalize('NFKC').replaceAll('、', ',');
  const unlabelled = text.replace(/\bxid\s*[:=]/gi, ' ');
  const whole = bare(unlabelled);
  const xid = XID.exec(whole)?.[0] === whole ? whole : XID_IN_TEXT.exec(unlabelled)?.[0];
  const digits = /^(?:(?:transaction|branch)[ _]?id\s*[:=]?\s*)?(\d{1,19})$/i.exec(whole)?.[1];
  const patterns = [...new Set([name, text])].flatMap(rowsIn);
  const rows = [...new Map(patterns.map((pattern) => [JSON.stringify(pattern), pattern])).values()];
  const id = digits !== undefined && BigInt(digits) < 2n ** 63n ? BigInt(digits) : undefined;
  return { xid, id, name, rows: rows.slice(0, PATTERNS_MAX) };
}

/** A pasted row key may start with a label, as in `rowKey=jdbc:…`, or with the prefix of its Redis key. */
export const matchesRow = ({ resourceId, table, pk }: RowPattern, row: Row): boolean =>
  (pk === undefined || pk.toLowerCase() === row.pk.toLowerCase()) &&
  (table === undefined || tableKey(table) === tableKey(row.table)) &&
  (!resourceId || resourceId.endsWith(maskSecrets(row.resourceId)));
