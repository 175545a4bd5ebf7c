import { causeOf, systemClock } from '../base/runtime.js';
import { ClusterNode } from '../cluster-node.js';
import { type StoreContext, StoreOpenError } from '../contract.js';
import { Channel } from './channel.js';
import type { Dialect } from './dialect.js';
import { fits } from './fitting.js';
import { type Target, type TargetSettings, targetOf } from './jdbc-url.js';
import { NodeTable } from './node-table.js';
import { prepareSchema, type Schema, surveyTables } from './schema.js';
import { SqlStore } from './sql-store.js';
import type { SeataTableNames } from './tables.js';

export interface SqlOptions extends TargetSettings {
  readonly tables: SeataTableNames;
}

const LARGEST_ID = 2n ** 63n - 1n;

/** Loaded on demand, with its driver. */
export const dialectOf = async ({ family }: Target): Promise<Dialect> =>
  (await (family === 'mysql' ? import('./mysql.js') : import('./postgresql.js'))).dialect;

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
  const dialect = await dialectOf(target);
  const channels = {
    flush: new Channel(dialect, target, 'flush', context.clock),
    upkeep: new Channel(dialect, target, 'query', context.clock),
    operator: new Channel(dialect, target, 'query', context.clock),
  };
  try {
    const { ask } = channels.upkeep;
    const { risks } = await dialect.survey(ask);
    for (const setting of risks) context.log.warn('A crash of the database can lose acknowledged work', { setting });
    const schema = await prepareSchema(ask, dialect, options.tables);
    checkSchema(schema, context);
    // Now rather than in the way of the first request. It also shows that the account may read.
    await channels.flush.run(
      [schema.global, schema.branch, schema.lock].map(({ name }) => `SELECT 1 FROM ${name} WHERE 1 = 0`),
    );
    return new SqlStore(
      schema,
      channels,
      await ClusterNode.join(new NodeTable(schema, channels.upkeep), context),
      context,
    );
  } catch (error) {
    for (const channel of Object.values(channels)) channel.close();
    throw explained(error, target);
  }
}

/** Changes nothing, and tells what it found. */
export async function checkSqlStore(options: SqlOptions): Promise<string> {
  const target = targetOf(options);
  const dialect = await dialectOf(target);
  const channel = new Channel(dialect, target, 'query', systemClock);
  try {
    const { version, risks } = await dialect.survey(channel.ask);
    const { tables, missing } = await surveyTables(channel.ask, dialect, options.tables);
    const count = tables.global && (await channel.ask(`SELECT COUNT(*) FROM ${tables.global.name}`))[0]?.[0];
    const toCreate = missing.flatMap(({ role, name }) => (role === 'jobLock' && tables.global ? [] : name));
    return [
      `${version}, database ${target.database}, ${count ?? 0} unfinished transactions`,
      ...(toCreate.length > 0 ? [`tables to be created at start: ${toCreate.join(', ')}`] : []),
      ...risks.map((setting) => `${setting} lets a crash lose acknowledged work`),
    ].join('; ');
  } catch (error) {
    throw explained(error, target);
  } finally {
    channel.close();
  }
}
