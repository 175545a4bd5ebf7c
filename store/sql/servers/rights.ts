// Whether this account can write to the tables now. The statements match no row, and are rolled back all the same.

import { failureOf } from '../failure.js';
import type { Flavour, Session } from '../flavour.js';
import type { Target } from '../jdbc-url.js';
import type { Table } from '../schema/schema.js';
import type { TableRole } from '../tables.js';

/** A column of each table that is written to. */
const COLUMNS = {
  ...{ global: 'status', branch: 'status', lock: 'branch_id' },
  ...{ detail: 'body', outcome: 'body', lease: 'holder', node: 'worker', ids: 'counter' },
};

function trialsOn(role: keyof typeof COLUMNS, table: Table): string[] {
  const [column, { name }] = [COLUMNS[role], table];
  const isUpdated = role === 'lock' ? table.has('status') : role !== 'outcome';
  const all = [...table.shape.columns].flatMap(([each, { needsValue }]) => (needsValue || each === column ? each : []));
  return [
    `INSERT INTO ${name} (${all}) SELECT ${all} FROM ${name} WHERE 1 = 0`,
    ...(isUpdated ? [`UPDATE ${name} SET ${column} = ${column} WHERE 1 = 0`] : []),
    ...(role === 'ids' ? [] : [`DELETE FROM ${name} WHERE 1 = 0`]),
  ];
}

/** Rejects with the server's reason if it cannot. */
export async function tryWriting(
  session: Session,
  flavour: Flavour,
  target: Target,
  tables: Partial<Record<TableRole, Table>>,
): Promise<void> {
  const roles = Object.keys(COLUMNS) as (keyof typeof COLUMNS)[];
  const trials = roles.flatMap((role) => (tables[role] ? trialsOn(role, tables[role]) : []));
  try {
    await session.send([...flavour.refreshRights(target), ...session.begin(), ...trials, 'ROLLBACK']);
  } catch (error) {
    if (failureOf(error) !== 'outage') await session.send(['ROLLBACK']);
    throw error;
  }
}
