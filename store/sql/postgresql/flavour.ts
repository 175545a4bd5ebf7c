import type { ConnectionOptions } from 'node:tls';
import pg from 'pg';
import { type Column, type Failure, type Flavour, indexesOf, listed, type Session, textOf } from '../flavour.js';
import type { Tls } from '../tls.js';

const FAILURES: Readonly<Record<string, Failure>> = {
  23505: 'race',
  40001: 'race',
  '40P01': 'race',
  '55P03': 'lock-wait',
};

/** Each may fail on an older server, or one that does not know the zone. */
const tuning = (purpose: 'flush' | 'query'): string[] => [
  // As the JDBC driver does, so that timestamps agree with those of a Java TC beside this node.
  `SET TimeZone = ${quote(Intl.DateTimeFormat().resolvedOptions().timeZone ?? 'UTC')}`,
  'SET jit = off',
  ...(purpose === 'query'
    ? [`SET statement_timeout = '30s'`, `SET lock_timeout = '4s'`]
    : // The tables swing between empty and large faster than their statistics, and a plain index scan is what lets
      // the server forget dead rows. A node that stops reading in the middle of a result is cut off.
      ['SET enable_seqscan = off', 'SET enable_bitmapscan = off', `SET tcp_user_timeout = '4s'`]),
];

const SPECIAL = /['\\\0]/;

function quote(text: string): string {
  if (!SPECIAL.test(text)) return `'${text}'`;
  // A NUL would end the statement. Escaped, it is refused as a value.
  return `E'${text.replaceAll('\\', '\\\\').replaceAll("'", "''").replaceAll('\0', '\\000')}'`;
}

const sslOf = ({ files, checksIssuer, checksHost }: Tls): ConnectionOptions => ({
  ...files,
  rejectUnauthorized: checksIssuer,
  ...(checksHost ? {} : { checkServerIdentity: () => undefined }),
});

const micros = (timestamp: string): string => `(date_part('epoch', ${timestamp}) * 1000000)::bigint`;
const asText = (text: string): string => text;

export const flavour: Flavour = {
  family: 'postgresql',
  now: 'LOCALTIMESTAMP',
  nowMicros: micros('clock_timestamp()::timestamp'),
  epochMs: `(date_part('epoch', statement_timestamp()) * 1000)::bigint`,
  quote,
  micros,
  exact: (column) => column,

  async connect(socket, { host, port }, { database, schema, user, password, tls }, purpose) {
    const client = new pg.Client({
      ...{ stream: () => socket, host, port, database, user, password: () => password, application_name: 'verdict' },
      ssl: tls ? sslOf(tls) : false,
      types: { getTypeParser: () => asText } as pg.CustomTypesConfig,
    });
    client.on('error', () => socket.destroy());
    await client.connect();
    const session: Session = {
      async send(statements) {
        const result = await client.query({ text: statements.join(';'), rowMode: 'array' });
        return [result].flat().map(({ rows }) => rows);
      },
      end: () => void client.end().catch(() => {}),
    };
    const path = schema === undefined ? [] : [`SELECT set_config('search_path', ${quote(schema)}, false)`];
    const [readOnly] = await session.send(['SHOW transaction_read_only', `SET client_encoding = 'UTF8'`, ...path]);
    if (readOnly?.[0]?.[0] === 'on') throw new Error('the database is read-only');
    for (const statement of tuning(purpose)) await session.send([statement]).catch(() => {});
    return session;
  },

  classify(error) {
    const { code = '', message } = error as { code?: string; message: string };
    if (message === 'The server does not support SSL connections') return 'no-tls';
    return FAILURES[code] ?? (/^(22|23|54|P0)/.test(code) ? 'bad-value' : 'other');
  },

  begin: ({ lockWaitMs, silenceSeconds }) => [
    'BEGIN ISOLATION LEVEL READ COMMITTED',
    `SET LOCAL lock_timeout = ${lockWaitMs}`,
    `SET LOCAL idle_in_transaction_session_timeout = ${silenceSeconds * 1000}`,
  ],
  finish: (how) => [how],

  // Through a SELECT, the conversions to the columns' types are planned once rather than for every value.
  insertDated(table, columns, rows, times, tail = '') {
    const values =
      times === 'now' ? `${columns},LOCALTIMESTAMP,LOCALTIMESTAMP` : `${columns},at::timestamp,at::timestamp`;
    return listed(
      `INSERT INTO ${table} (${columns},gmt_create,gmt_modified) SELECT ${values} FROM (VALUES `,
      rows.map((row) => `(${row})`),
      `) v (${columns}${times === 'now' ? '' : ',at'})${tail}`,
    );
  },

  onDuplicate: (key, columns) =>
    columns === undefined
      ? ' ON CONFLICT DO NOTHING'
      : ` ON CONFLICT (${key}) DO UPDATE SET ${columns.map((column) => `${column} = EXCLUDED.${column}`).join()}`,

  through: (table) => table,
  deleteFrom: (table) => `DELETE FROM ${table}`,
  deleteSome: (table, condition, limit) =>
    `DELETE FROM ${table} WHERE ctid = ANY (ARRAY (SELECT ctid FROM ${table} WHERE ${condition} LIMIT ${limit}))`,

  async describe(ask, table) {
    const oid = `to_regclass(${quote(table)})`;
    const rows = await ask(
      `SELECT attname, format_type(atttypid, NULL), atttypmod, current_setting('server_encoding')
       FROM pg_attribute WHERE attrelid = ${oid} AND attnum > 0 AND NOT attisdropped`,
    );
    if (rows.length === 0) return undefined;
    const columns = rows.map(([column, type, modifier, encoding]): [string, Column] => [
      textOf(column),
      {
        width: textOf(type).startsWith('character') && Number(modifier) > 0 ? Number(modifier) - 4 : Infinity,
        repertoire: encoding === 'UTF8' ? 'all-but-nul' : 'ascii',
        precision: Number(modifier) < 0 ? 6 : Number(modifier),
      },
    ]);
    const indexes = await ask(
      `SELECT indexrelid::regclass, attname, (indisunique AND indnatts = 1)::int
       FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
       WHERE indrelid = ${oid} AND indisvalid AND indpred IS NULL`,
    );
    const persistence = await ask(`SELECT relpersistence FROM pg_class WHERE oid = ${oid}`);
    return { columns: new Map(columns), ...indexesOf(indexes), transactional: persistence[0]?.[0] === 'p' };
  },

  async survey(ask) {
    const settings = await ask(
      `SELECT name FROM pg_settings WHERE name IN ('fsync', 'synchronous_commit') AND setting = 'off'`,
    );
    const [version] = textOf((await ask('SHOW server_version'))[0]?.[0]).split(' ');
    return { version: `PostgreSQL ${version}`, risks: settings.map(([name]) => `${name}=off`) };
  },
};
