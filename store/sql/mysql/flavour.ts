import type { Flavour } from '../flavour.js';
import { listed } from '../statements.js';
import { describe, globalTablesIn, prefixesOf, whyNotCreatable } from './describe.js';
import { connect } from './login.js';
import { identifier, quote } from './quoting.js';
import { replicationOf } from './replication.js';
import { FAIL_IF_READ_ONLY, failIf } from './session.js';

const forcing = (index: string): string => `FORCE INDEX (${identifier(index)})`;

export const flavour: Flavour = {
  family: 'mysql',
  now: 'NOW()',
  nowMicros: `TIMESTAMPDIFF(MICROSECOND, '1970-01-01', NOW(6))`,
  epochMs: `(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(3)) DIV 1000)`,
  snapshot: ['SET TRANSACTION ISOLATION LEVEL REPEATABLE READ', 'START TRANSACTION READ ONLY'],
  failIfReadOnly: FAIL_IF_READ_ONLY,
  ...{ failIf, connect, quote, prefixesOf, describe, globalTablesIn, whyNotCreatable, replicationOf },

  micros: (timestamp) => `TIMESTAMPDIFF(MICROSECOND, '1970-01-01', ${timestamp})`,

  comparable: (text, { charset, collation }) =>
    charset === '' ? `CONVERT(${text} USING binary)` : `CONVERT(${text} USING ${charset}) COLLATE ${collation}`,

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

  through: (table, index) => (index === undefined ? table : `${table} ${forcing(index)}`),
  needsIndex: (table, index) => `EXISTS (SELECT 1 FROM ${table} ${forcing(index)} WHERE 1 = 0)`,

  // A DELETE that scans waits for every locked row in its way. MySQL takes a hint, but only in the form for several
  // tables, and still scans the whole index unless the statement needs a column that is not in it. MariaDB scans a small
  // table whatever the hint, except in safe mode. Each skips the other's comments.
  deleteWhere(table, index, otherColumn) {
    if (index === undefined) return `DELETE FROM ${table} WHERE`;
    const [onMariaDb, other] = ['/*M! SET STATEMENT sql_safe_updates = 1 FOR */', identifier(otherColumn)];
    const from = `/*!50700 ${table} */ FROM ${table} /*!50700 ${forcing(index)} */`;
    return `${onMariaDb} DELETE ${from} WHERE /*!50700 ${other} <=> ${other} AND */`;
  },

  deleteSome: (table, condition, limit) => `DELETE FROM ${table} WHERE ${condition} LIMIT ${limit}`,
  vacuum: () => [],

  // A session keeps the rights that it had on a database until it chooses that database again.
  refreshRights: ({ database }) => [`USE ${identifier(database)}`],
};
