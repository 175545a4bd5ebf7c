import type { Flavour } from '../flavour.js';
import { listed } from '../statements.js';
import { describe, globalTablesIn, prefixesOf, whyNotCreatable } from './describe.js';
import { quote } from './quoting.js';
import { connect, FAIL_IF_READ_ONLY, failIf } from './session.js';

/** The cast makes a column with a time zone local, like one without. */
const micros = (timestamp: string): string => `(date_part('epoch', ${timestamp}::timestamp) * 1000000)::bigint`;

export const flavour: Flavour = {
  family: 'postgresql',
  now: 'LOCALTIMESTAMP',
  nowMicros: micros('clock_timestamp()'),
  epochMs: `(date_part('epoch', statement_timestamp()) * 1000)::bigint`,
  snapshot: ['BEGIN ISOLATION LEVEL REPEATABLE READ'],
  failIfReadOnly: FAIL_IF_READ_ONLY,
  ...{ failIf, connect, quote, micros, prefixesOf, describe, globalTablesIn, whyNotCreatable },

  comparable: (text, { type, collation }) => `${text}::${type === 'character' ? 'bpchar' : type} COLLATE ${collation}`,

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
  needsIndex: (_table, index) => `${quote(index)}::regclass IS NULL`,
  deleteWhere: (table) => `DELETE FROM ${table} WHERE`,
  deleteSome: (table, condition, limit) =>
    `DELETE FROM ${table} WHERE ctid = ANY (ARRAY (SELECT ctid FROM ${table} WHERE ${condition} LIMIT ${limit}))`,

  // Cutting a table's file short would lock out every flush, and the room is needed again at once.
  vacuum: (tables) => tables.map((table) => `VACUUM (TRUNCATE false, SKIP_LOCKED) ${table}`),
  refreshRights: () => [],

  // A physical standby is read-only. Only a logical subscriber takes writes while it copies another server.
  async replicationOf(ask, globalTable) {
    const subscriptions = await ask(
      `SELECT 1 FROM pg_subscription_rel JOIN pg_subscription s ON s.oid = srsubid
       WHERE subenabled AND srrelid = to_regclass(${quote(globalTable)})`,
    ).catch(() => []);
    return { state: subscriptions.length > 0 ? 'running' : 'none', isMutual: false, uptimeMs: 0 };
  },
};
