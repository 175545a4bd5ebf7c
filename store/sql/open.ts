import { causeOf, systemClock } from '../base/runtime.js';
import { ClusterNode } from '../cluster-node.js';
import { type StoreContext, StoreOpenError } from '../contract.js';
import type { Flavour } from './flavour.js';
import { type Target, type TargetSettings, targetOf } from './jdbc-url.js';
import { NodeTable } from './node-table.js';
import { fits } from './schema/fitting.js';
import { prepareSchema, type Schema, surveyTables } from './schema/schema.js';
import { Connection } from './servers/connection.js';
import { SqlStore } from './sql-store.js';
import type { SeataTableNames } from './tables.js';

export interface SqlOptions extends TargetSettings {
  readonly tables: SeataTableNames;
}

const LARGEST_ID = 2n ** 63n - 1n;

/** Loaded on demand, with its driver. */
export const flavourOf = async ({ family }: Target): Promise<Flavour> =>
  (await (family === 'mysql' ? import('./mysql/flavour.js') : import('./postgresql/flavour.js'))).flavour;

const explained = (error: unknown, { database }: Target): StoreOpenError =>
  error instanceof StoreOpenError
    ? error
    : new StoreOpenError(
        `Cannot use the database ${database} (${causeOf(error)}). Check store.db.url, store.db.user and store.db.password.`,
      );

function checkSchema({ global, branch, lock, detail }: Schema, { self, log }: StoreContext): void {
  const xid = `${self.host}:${self.port}:${LARGEST_ID}`;
  const narrow = [global, branch, lock, detail].find((table) => !fits(table.column('xid'), xid));
  if (narrow) throw new StoreOpenError(`An xid like ${xid} does not fit ${narrow.name}.xid. Give -h a shorter name.`);
  if (lock.column('row_key').repertoire === 'ascii') {
    log.warn('The lock table is not in UTF-8: a Java TC beside this node would not see its locks on non-ASCII keys');
  }
  for (const [table, column] of [
    [branch, 'xid'],
    [lock, 'branch_id'],
  ] as const) {
    if (!table.shape.indexes.has(column)) log.warn("One of Seata's indexes is missing", { table: table.name, column });
  }
}

export async function openSqlStore(options: SqlOptions, context: StoreContext): Promise<SqlStore> {
  const target = targetOf(options);
  const flavour = await flavourOf(target);
  const connections = {
    flush: new Connection(flavour, target, 'flush', context.clock),
    upkeep: new Connection(flavour, target, 'query', context.clock),
    operator: new Connection(flavour, target, 'query', context.clock),
  };
  try {
    const { ask } = connections.upkeep;
    const { risks } = await flavour.survey(ask);
    for (const setting of risks) context.log.warn('A crash of the database can lose acknowledged work', { setting });
    const schema = await prepareSchema(ask, flavour, options.tables);
    checkSchema(schema, context);
    // Now rather than in the way of the first request. It also shows that the account may read.
    await connections.flush.run(
      [schema.global, schema.branch, schema.lock].map(({ name }) => `SELECT 1 FROM ${name} WHERE 1 = 0`),
    );
    return new SqlStore(
      schema,
      connections,
      await ClusterNode.join(new NodeTable(schema, connections.upkeep), context),
      context,
    );
  } catch (error) {
    for (const connection of Object.values(connections)) connection.close();
    throw explained(error, target);
  }
}

/** Changes nothing, and tells what it found. */
export async function checkSqlStore(options: SqlOptions): Promise<string> {
  const target = targetOf(options);
  const flavour = await flavourOf(target);
  const connection = new Connection(flavour, target, 'query', systemClock);
  try {
    const { version, risks } = await flavour.survey(connection.ask);
    const { tables, missing } = await surveyTables(connection.ask, flavour, options.tables);
    const count = tables.global && (await connection.ask(`SELECT COUNT(*) FROM ${tables.global.name}`))[0]?.[0];
    const toCreate = missing.flatMap(({ role, name }) => (role === 'jobLock' && tables.global ? [] : name));
    return [
      `${version}, database ${target.database}, ${count ?? 0} unfinished transactions`,
      ...(toCreate.length > 0 ? [`tables to be created at start: ${toCreate.join(', ')}`] : []),
      ...risks.map((setting) => `${setting} lets a crash lose acknowledged work`),
    ].join('; ');
  } catch (error) {
    throw explained(error, target);
  } finally {
    connection.close();
  }
}
