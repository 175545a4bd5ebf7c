// What MySQL and MariaDB say of their tables.

import { causeOf } from '../../base/runtime.js';
import { codeOf } from '../failure.js';
import type { Flavour } from '../flavour.js';
import type { Column, ColumnKind, Index, Repertoire } from '../schema/shape.js';
import { type Cell, type Rows, sendGroups, textOf } from '../statements.js';
import { bareNameOf } from '../tables.js';
import { quote } from './quoting.js';

const KINDS: readonly [RegExp, ColumnKind][] = [
  [/^(char|varchar|varbinary|\w*text|\w*blob)$/, 'text'],
  [/^(\w*int|decimal)$/, 'whole'],
  [/^(float|double)$/, 'real'],
  [/^(datetime|timestamp)$/, 'time'],
];
const REAL_DIGITS: Readonly<Record<string, number>> = { float: 6, double: 15 };

const prefixOf = (table: string): string => table.slice(0, -bareNameOf(table).length);
const schemaOf = (prefix: string): string => (prefix === '' ? 'DATABASE()' : quote(prefix.slice(0, -1)));

function repertoireOf(charset: string): Repertoire {
  if (/^(utf8mb4|utf16|utf32|gb18030|$)/.test(charset)) return 'all';
  return /^(utf8|ucs2)/.test(charset) ? 'basic-plane' : 'ascii';
}

function columnOf(cells: readonly Cell[]): [string, Column] {
  const [name = '', type = '', length, charset = '', collation = '', digits, nullable, unset, extra = ''] =
    cells.map(textOf);
  const countsBytes = !/char$/.test(type);
  const isUtf8 = /^(utf8|$)/.test(charset);
  const limit = length === '' || type === 'enum' ? Number.POSITIVE_INFINITY : Number(length);
  return [
    name.toLowerCase(),
    {
      ...{ type, charset, collation },
      kind: KINDS.find(([pattern]) => pattern.test(type))?.[1] ?? 'other',
      width: countsBytes && !isUtf8 ? Math.floor(limit / 4) : limit,
      unit: countsBytes && isUtf8 && Number.isFinite(limit) ? 'bytes' : 'characters',
      repertoire: repertoireOf(charset),
      digits: REAL_DIGITS[type] ?? Number(digits),
      isNullable: nullable === 'YES',
      needsValue: nullable === 'NO' && unset === '1' && type !== 'enum' && !/auto_increment|generated/i.test(extra),
      updatesItself: /on update/i.test(extra),
    },
  ];
}

/** From SHOW INDEX, whose 14th column is "Visible" in MySQL 8 and "Ignored" in MariaDB. */
function indexesOf(rows: Rows, isMariaDb: boolean): Index[] {
  return rows
    .filter((row) => Number(row[3]) === 1 && row[4] !== null)
    .map(([, nonUnique, name, , column, , , prefix, , , type, , , flag]) => ({
      name: textOf(name),
      column: textOf(column).toLowerCase(),
      isUnique: Number(nonUnique) === 0 && !rows.some((row) => row[2] === name && Number(row[3]) > 1),
      prefixChars: prefix === null ? Number.POSITIVE_INFINITY : Number(prefix),
      isUsable: !/FULLTEXT|SPATIAL|HASH/.test(textOf(type)) && flag !== (isMariaDb ? 'YES' : 'NO'),
    }));
}

export const prefixesOf: Flavour['prefixesOf'] = async (send, tables) => {
  const own = `${textOf((await send(['SELECT DATABASE()']))[0]?.[0]?.[0])}.`;
  return tables.map(prefixOf).map((prefix) => (prefix === own ? '' : prefix));
};

export const describe: Flavour['describe'] = async (send, tables) => {
  const where = (table: string): string =>
    `WHERE table_schema = ${schemaOf(prefixOf(table))} AND table_name = ${quote(bareNameOf(table))}`;
  const [version, ...columns] = await send([
    'SELECT VERSION()',
    ...tables.map(
      (table) => `SELECT column_name, data_type, character_maximum_length, character_set_name, collation_name,
        COALESCE(datetime_precision, numeric_precision - COALESCE(numeric_scale, 0)), is_nullable,
        column_default IS NULL, extra FROM information_schema.columns ${where(table)}`,
    ),
  ]);
  const isMariaDb = textOf(version?.[0]?.[0]).includes('MariaDB');
  // SHOW INDEX fails for a table that is missing, so it waits for the columns.
  const [engines = [], ...rest] = await sendGroups(send, [
    [`SELECT engine FROM information_schema.engines WHERE transactions = 'NO'`],
    ...tables.flatMap((table, at) =>
      columns[at]?.length
        ? [[`SHOW INDEX FROM ${table}`], [`SELECT engine FROM information_schema.tables ${where(table)}`]]
        : [[], []],
    ),
  ]);
  return columns.map((rows, at) => {
    if (rows.length === 0) return undefined;
    const engine = textOf(rest[2 * at + 1]?.[0]?.[0]).toLowerCase();
    return {
      columns: new Map(rows.map(columnOf)),
      indexes: indexesOf(rest[2 * at] ?? [], isMariaDb),
      isTransactional: !engines.some(([name]) => textOf(name).toLowerCase() === engine),
      isOwned: false,
    };
  });
};

export const globalTablesIn: Flavour['globalTablesIn'] = async (ask, prefixes) => {
  const tables: string[] = [];
  for (const prefix of new Set(prefixes)) {
    const rows = await ask(
      `SELECT table_name FROM information_schema.columns WHERE table_schema = ${schemaOf(prefix)}
       AND column_name IN ('xid', 'transaction_service_group') GROUP BY table_name HAVING COUNT(*) = 2`,
    );
    tables.push(...rows.flatMap(([name]) => (/^[\w$]+$/.test(textOf(name)) ? prefix + textOf(name) : [])));
  }
  return tables;
};

/** Preparing a statement checks the account's rights, roles and wildcards included, before it looks for the table. */
export const whyNotCreatable: Flavour['whyNotCreatable'] = async (ask, table) => {
  for (const statement of [
    `CREATE TABLE ${table} (a INT PRIMARY KEY)`,
    `SELECT 1 FROM ${table}`,
    `INSERT INTO ${table} VALUES ()`,
    `DELETE FROM ${table}`,
  ]) {
    const error = await ask(`PREPARE verdict_check FROM ${quote(statement)}`).then(
      () => undefined,
      (error: unknown) => error,
    );
    if (/ACCESS_DENIED|BAD_DB/.test(codeOf(error))) return causeOf(error);
  }
  return undefined;
};
