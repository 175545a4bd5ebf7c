// What PostgreSQL says of its tables.

import type { Flavour } from '../flavour.js';
import type { Column, ColumnKind } from '../schema/shape.js';
import { type Cell, textOf } from '../statements.js';
import { bareNameOf } from '../tables.js';
import { quote } from './quoting.js';

const KINDS: readonly [RegExp, ColumnKind][] = [
  [/^(character varying|text|(.*\.)?citext)$/, 'text'],
  [/^character$/, 'padded'],
  [/^(smallint|integer|bigint|numeric)$/, 'whole'],
  [/^(real|double precision)$/, 'real'],
  [/^timestamp/, 'time'],
];
const DIGITS: Readonly<Record<string, number>> = {
  smallint: 5,
  integer: 10,
  bigint: 19,
  real: 6,
  'double precision': 15,
};
/** A type's modifier counts the header of its values. */
const HEADER_BYTES = 4;

function digitsOf(type: string, modifier: number): number {
  if (type !== 'numeric') return DIGITS[type] ?? (modifier < 0 ? 6 : modifier);
  const [precision, scale] = [(modifier - HEADER_BYTES) >> 16, (modifier - HEADER_BYTES) & 0xffff];
  return modifier < 0 ? Number.POSITIVE_INFINITY : precision - scale;
}

function columnOf(cells: readonly Cell[]): [string, Column] {
  const [name = '', type = '', modifier, charset = '', collation = '', notNull, isFilled] = cells.map(textOf);
  return [
    name,
    {
      ...{ type, charset, collation },
      kind: KINDS.find(([pattern]) => pattern.test(type))?.[1] ?? 'other',
      width: type.startsWith('character') && Number(modifier) > 0 ? Number(modifier) - HEADER_BYTES : Infinity,
      unit: 'characters',
      repertoire: charset === 'UTF8' ? 'all-but-nul' : 'ascii',
      digits: digitsOf(type, Number(modifier)),
      isNullable: notNull === 'f',
      needsValue: notNull === 't' && isFilled === 'f',
      updatesItself: false,
    },
  ];
}

const ACCOUNT_PATH = `SELECT set_config('search_path', reset_val, true) FROM pg_settings WHERE name = 'search_path'`;

/** Every name gets its schema, so that no later statement depends on the search path. */
export const prefixesOf: Flavour['prefixesOf'] = async (send, tables, searchPath) => {
  const schemaOf = (table: string): string =>
    table.includes('.')
      ? quote(table.slice(0, table.indexOf('.')).toLowerCase())
      : `COALESCE((SELECT relnamespace::regnamespace::text FROM pg_class WHERE oid = to_regclass(${quote(table)})),
          quote_ident(current_schema()))`;
  const results = await send([...(searchPath === null ? [ACCOUNT_PATH] : []), `SELECT ${tables.map(schemaOf)}`]);
  return (results.at(-1)?.[0] ?? []).map((schema) => (schema === null ? '' : `${schema}.`));
};

export const describe: Flavour['describe'] = async (send, tables) => {
  const results = await send(
    tables.flatMap((table) => {
      const schema = table.slice(0, -bareNameOf(table).length - 1);
      // Looking a name up in a schema that the account may not use is an error, and here means that it is hidden.
      const oid = `(SELECT oid FROM pg_class WHERE relname = ${quote(bareNameOf(table).toLowerCase())}
        AND relnamespace::regnamespace::text = ${quote(schema)} AND has_schema_privilege(relnamespace, 'USAGE'))`;
      return [
        `SELECT attname, format_type(COALESCE(NULLIF(typbasetype, 0), atttypid), NULL), GREATEST(atttypmod, typtypmod),
           current_setting('server_encoding'),
           (SELECT collnamespace::regnamespace || '.' || quote_ident(collname) FROM pg_collation c WHERE c.oid = attcollation),
           attnotnull, atthasdef OR COALESCE(to_json(a) ->> 'attidentity', '') <> ''
         FROM pg_attribute a JOIN pg_type t ON t.oid = atttypid WHERE attrelid = ${oid} AND attnum > 0 AND NOT attisdropped`,
        `SELECT indexrelid::regclass, attname, indisunique AND COALESCE((to_json(i) ->> 'indnkeyatts')::int, indnatts) = 1
         FROM pg_index i JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
         WHERE indrelid = ${oid} AND indisvalid AND indpred IS NULL`,
        `SELECT relpersistence, pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = ${oid}`,
      ];
    }),
  );
  return tables.map((_, at) => {
    const [columns = [], indexes = [], [[persistence, isOwned] = []] = []] = results.slice(3 * at, 3 * at + 3);
    if (columns.length === 0) return undefined;
    return {
      columns: new Map(columns.map(columnOf)),
      indexes: indexes.map(([name, column, isUnique]) => ({
        ...{ name: textOf(name), column: textOf(column), isUnique: isUnique === 't' },
        ...{ prefixChars: Number.POSITIVE_INFINITY, isUsable: true },
      })),
      isTransactional: persistence === 'p',
      isOwned: isOwned === 't',
    };
  });
};

export const globalTablesIn: Flavour['globalTablesIn'] = async (ask, prefixes) => {
  const rows = await ask(
    `SELECT relnamespace::regnamespace || '.' || relname FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
     WHERE relnamespace::regnamespace || '.' IN (${prefixes.map(quote)}) AND relkind IN ('r', 'p')
       AND relname ~ '^[a-z_][a-z0-9_$]*$' AND attname IN ('xid', 'transaction_service_group')
       AND has_table_privilege(c.oid, 'SELECT') GROUP BY 1 HAVING COUNT(*) = 2`,
  );
  return rows.map(([name]) => textOf(name));
};

export const whyNotCreatable: Flavour['whyNotCreatable'] = async (ask, table) => {
  const schema = table.slice(0, -bareNameOf(table).length - 1);
  const [[isAllowed] = []] = await ask(
    `SELECT has_schema_privilege(oid, 'CREATE') AND has_schema_privilege(oid, 'USAGE') FROM pg_namespace
     WHERE oid::regnamespace::text = ${quote(schema)}`,
  );
  if (isAllowed === undefined) return `no schema ${schema || 'of the search path'} exists for this account`;
  return isAllowed === 't' ? undefined : `permission denied for schema ${schema}`;
};
