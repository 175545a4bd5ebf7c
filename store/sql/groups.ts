// The namingserver's group mappings, in Seata's `vgroup_table`.

import { type GroupScope, StoreRefusal } from '../contract.js';
import { fits } from './schema/fitting.js';
import type { Schema } from './schema/schema.js';
import { type Ask, textOf } from './statements.js';

const COLUMNS = 'vGroup,namespace,cluster';

export async function readGroups(
  { vgroup, flavour }: Schema,
  ask: Ask,
  { namespace, cluster }: GroupScope,
): Promise<string[]> {
  if (vgroup === undefined) return [];
  const scope = `namespace = ${flavour.quote(namespace)} AND cluster = ${flavour.quote(cluster)}`;
  const rows = await ask(`SELECT DISTINCT vGroup FROM ${vgroup.name} WHERE ${scope} ORDER BY 1`);
  return rows.map(([group]) => textOf(group));
}

export async function writeGroup(
  { vgroup: table, flavour }: Schema,
  ask: Ask,
  scope: GroupScope,
  group: string,
  mapped: boolean,
): Promise<void> {
  if (table === undefined) throw new StoreRefusal('the table store.db.vgroupTable is missing and could not be created');
  const values = Object.entries({ vgroup: group, namespace: scope.namespace, cluster: scope.cluster }).map(
    ([column, text]) => {
      if (fits(table.column(column), text)) return flavour.quote(text);
      throw new StoreRefusal(`the name does not fit ${table.name}.${column}`);
    },
  );
  await ask(
    mapped
      ? `${table.insert(COLUMNS)}(${values})${flavour.onDuplicate(COLUMNS)}`
      : `DELETE FROM ${table.name} WHERE (${COLUMNS}) = (${values})`,
  );
}
