import { createConnection, type SslOptions } from 'mysql2';
import {
  type Column,
  type Failure,
  type Flavour,
  indexesOf,
  listed,
  type Repertoire,
  type Rows,
  type Session,
  SqlFailure,
  STATEMENT_CHARS,
  textOf,
} from '../flavour.js';

const IDLE_SECONDS = 28_800;
const QUERY_SECONDS = 30;

const FAILURES: Readonly<Record<string, Failure>> = {
  HANDSHAKE_NO_SSL_SUPPORT: 'no-tls',
  ER_DUP_ENTRY: 'race',
  ER_LOCK_DEADLOCK: 'race',
  ER_CHECKREAD: 'race',
  ER_LOCK_WAIT_TIMEOUT: 'lock-wait',
  ER_TRUNCATED_WRONG_VALUE_FOR_FIELD: 'bad-value',
  ER_CANT_AGGREGATE_2COLLATIONS: 'bad-value',
  ER_CANT_AGGREGATE_3COLLATIONS: 'bad-value',
  ER_CANT_AGGREGATE_NCOLLATIONS: 'bad-value',
  ER_CHECK_CONSTRAINT_VIOLATED: 'bad-value',
  ER_SIGNAL_EXCEPTION: 'bad-value',
};

const SETUP = [
  // A server may be set to ignore the character set of the handshake.
  'SET NAMES utf8mb4',
  `SET SESSION sql_mode = 'STRICT_TRANS_TABLES', autocommit = 1, innodb_lock_wait_timeout = 4`,
  // No gap locks, and each statement sees what the one before it waited for.
  'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED',
  'SELECT @@max_allowed_packet, @@read_only',
];

/** Not every relative of MySQL has each of these. */
const TUNING = {
  flush: ['SET SESSION net_read_timeout = 3, net_write_timeout = 3', 'SET SESSION eq_range_index_dive_limit = 1'],
  query: [`SET SESSION max_statement_time = ${QUERY_SECONDS}`, `SET SESSION max_execution_time = ${QUERY_SECONDS}000`],
};

const SPECIAL = /['\\\0]/;

function quote(text: string): string {
  if (!SPECIAL.test(text)) return `'${text}'`;
  return /[\\\0]/.test(text) ? `_utf8mb4 X'${Buffer.from(text).toString('hex')}'` : `'${text.replaceAll("'", "''")}'`;
}

const forcing = (index: string): string => `FORCE INDEX (\`${index.replaceAll('`', '``')}\`)`;

const through = (table: string, index: string | undefined): string =>
  index === undefined ? table : `${table} ${forcing(index)}`;

/**
 * A DELETE that scans waits for every locked row in its way. MySQL takes a hint, but only in the form for several
 * tables. MariaDB scans a small table whatever the hint, except in safe mode. Each skips the other's comments.
 */
const deleteFrom = (table: string, index: string | undefined): string =>
  index === undefined
    ? `DELETE FROM ${table}`
    : `/*M! SET STATEMENT sql_safe_updates = 1 FOR */ DELETE /*!50700 ${table} */ FROM ${table} /*!50700 ${forcing(index)} */`;

function repertoireOf(charset: string): Repertoire {
  if (/^(utf8mb4|utf16|utf32|gb18030|$)/.test(charset)) return 'all';
  return /^(utf8|ucs2)/.test(charset) ? 'basic-plane' : 'ascii';
}

export const flavour: Flavour = {
  family: 'mysql',
  now: 'NOW()',
  nowMicros: `TIMESTAMPDIFF(MICROSECOND, '1970-01-01', NOW(6))`,
  epochMs: `(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(3)) DIV 1000)`,
  quote,
  through,
  deleteFrom,

  async connect(socket, { host, port }, { database, user, password, tls }, purpose) {
    // mysql2 does not name a numeric host to TLS, which would then look for "localhost" in the certificate.
    Object.assign(socket, { _host: host });
    const ssl = tls && { ...tls.files, rejectUnauthorized: tls.checksIssuer, verifyIdentity: tls.checksHost };
    const connection = createConnection({
      ...{ stream: socket, host, port, database, user, password, ssl: ssl as SslOptions | undefined },
      ...{ charset: 'utf8mb4_general_ci', multipleStatements: true, flags: ['-LOCAL_FILES'], connectTimeout: 0 },
      ...{ rowsAsArray: true, supportBigNumbers: true, bigNumberStrings: true, trace: false },
    });
    connection.on('error', () => socket.destroy());
    await new Promise<void>((resolve, reject) => connection.connect((error) => (error ? reject(error) : resolve())));

    let packetBytesMax = Number.POSITIVE_INFINITY;
    const session: Session = {
      send: (statements) =>
        new Promise((resolve, reject) => {
          const text = statements.join(';');
          // The server would hang up, and the cause be lost.
          if (text.length > STATEMENT_CHARS && Buffer.byteLength(text) + 16 > packetBytesMax) {
            throw new SqlFailure('bad-value', `a value is too large for the database's max_allowed_packet`);
          }
          connection.query(text, (error, result) => {
            if (error) return reject(error);
            const results = (statements.length === 1 ? [result] : result) as unknown[];
            resolve(results.map((rows) => (Array.isArray(rows) ? (rows as Rows) : [])));
          });
        }),
      end: () => connection.end(() => socket.destroy()),
    };
    const [packetBytes, readOnly] = (await session.send(SETUP)).at(-1)?.[0] ?? [];
    if (!/^(0|OFF)$/.test(`${readOnly}`)) throw new Error('the database is read-only');
    packetBytesMax = Number(packetBytes);
    for (const statement of TUNING[purpose]) await session.send([statement]).catch(() => {});
    return session;
  },

  classify(error) {
    const { code = '', sqlState = '' } = error as { code?: string; sqlState?: string };
    return FAILURES[code] ?? (/^2[23]/.test(sqlState) ? 'bad-value' : 'other');
  },

  exact: (column) => `CONVERT(${column} USING utf8mb4) COLLATE utf8mb4_bin`,
  micros: (timestamp) => `TIMESTAMPDIFF(MICROSECOND, '1970-01-01', ${timestamp})`,

  // MySQL has no timeout for idle transactions alone, so the one for idle connections is lowered meanwhile.
  begin: ({ lockWaitMs, silenceSeconds }) => [
    `SET wait_timeout = ${silenceSeconds}, innodb_lock_wait_timeout = ${Math.floor(lockWaitMs / 1000)}`,
    'BEGIN',
  ],
  finish: (how) => [how, `SET wait_timeout = ${IDLE_SECONDS}`],

  insertDated: (table, columns, rows, times, tail) =>
    listed(
      `INSERT INTO ${table} (${columns},gmt_create,gmt_modified) VALUES `,
      rows.map((row) => (times === 'now' ? `(${row},NOW(),NOW())` : `(${row}${row.slice(row.lastIndexOf(','))})`)),
      tail,
    ),

  onDuplicate(key, columns) {
    const [first] = key.split(',');
    const changes = columns?.map((column) => `${column} = VALUES(${column})`) ?? [`${first} = ${first}`];
    return ` ON DUPLICATE KEY UPDATE ${changes.join()}`;
  },

  deleteSome: (table, condition, limit) => `DELETE FROM ${table} WHERE ${condition} LIMIT ${limit}`,

  async describe(ask, table) {
    const [name = '', schema] = table.split('.').reverse();
    const where = `WHERE table_schema = ${schema ? quote(schema) : 'DATABASE()'} AND table_name = ${quote(name)}`;
    const rows = await ask(
      `SELECT column_name, data_type, character_maximum_length, character_set_name, datetime_precision
       FROM information_schema.columns ${where}`,
    );
    if (rows.length === 0) return undefined;
    const columns = rows.map(([column, type, length, charset, precision]): [string, Column] => [
      textOf(column).toLowerCase(),
      {
        // Other types count bytes.
        width: length === null ? Infinity : Math.floor(Number(length) / (/char$/.test(textOf(type)) ? 1 : 4)),
        repertoire: repertoireOf(textOf(charset)),
        precision: Number(precision),
      },
    ]);
    const indexes = await ask(
      `SELECT index_name, MAX(IF(seq_in_index = 1, column_name, NULL)), COUNT(*) = 1 AND MAX(non_unique) = 0
       FROM information_schema.statistics ${where} GROUP BY index_name ORDER BY index_name = 'PRIMARY'`,
    );
    const engine = textOf((await ask(`SELECT engine FROM information_schema.tables ${where}`))[0]?.[0]);
    return { columns: new Map(columns), ...indexesOf(indexes), transactional: !/^(MyISAM|Aria|MEMORY)$/i.test(engine) };
  },

  async survey(ask) {
    const settings = await ask(`SHOW VARIABLES LIKE 'innodb_flush_log_at_trx_commit'`);
    const risks = settings.flatMap(([name, value]) => (/^[02]$/.test(`${value}`) ? `${name}=${value}` : []));
    const version = textOf((await ask('SELECT VERSION()'))[0]?.[0]);
    return { version: /MariaDB/.test(version) ? `MariaDB ${version.split('-')[0]}` : `MySQL ${version}`, risks };
  },
};
