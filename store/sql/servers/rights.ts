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

/** An insert, an update of `column`, and a delete. */
export function trialsOn({ name, shape }: Pick<Table, 'name' | 'shape'>, column: string): [string, string, string] {
  const all = [...shape.columns].flatMap(([each, { needsValue }]) => (needsValue || each === column ? each : []));
  return [
    `INSERT INTO ${name} (${all}) SELECT ${all} FROM ${name} WHERE 1 = 0`,
    `UPDATE ${name} SET ${column} = ${column} WHERE 1 = 0`,
    `DELETE FROM ${name} WHERE 1 = 0`,
  ];
}

/** An account need not have a right that nothing uses. */
function neededTrials(role: keyof typeof COLUMNS, table: Table): string[] {
  const [insert, update, removal] = trialsOn(table, COLUMNS[role]);
  const isUpdated = role === 'lock' ? table.has('status') : role !== 'outcome';
  return [insert, ...(isUpdated ? [update] : []), ...(role === 'ids' ? [] : [removal])];
}

/** Rejects with the server's reason if it cannot. */
export async function tryWriting(
  session: Session,
  flavour: Flavour,
  target: Target,
  tables: Partial<Record<TableRole, Table>>,
): Promise<void> {
  const roles = Object.keys(COLUMNS) as (keyof typeof COLUMNS)[];
  const trials = roles.flatMap((role) => (tables[role] ? neededTrials(role, tables[role]) : []));
  try {
    await session.send([...flavour.refreshRights(target), ...session.begin(), ...trials, 'ROLLBACK']);
  } catch (error) {
    if (failureOf(error) !== 'outage') await session.send(['ROLLBACK']);
    throw error;
  }
}
