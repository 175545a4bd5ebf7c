import { systemClock } from '../base/runtime.js';
import { ClusterNode } from '../cluster-node.js';
import { type Member, type StoreContext, StoreOpenError, type StoreReport } from '../contract.js';
import { Database, type SqlOptions } from './database.js';
import { LANES_MAX } from './flush/lanes.js';
import { NodeTable } from './node-table.js';
import { Catalog, cannotCreate, creationOf, isRequired, takeInventory } from './schema/catalog.js';
import { warningsOf } from './schema/checks.js';
import { fits } from './schema/fitting.js';
import type { Schema } from './schema/schema.js';
import type { Chosen } from './servers/servers.js';
import { SqlStore } from './sql-store.js';
import { bareNameOf } from './tables.js';

const LARGEST_ID = 2n ** 63n - 1n;

function checkXidFits({ global, branch, lock, detail }: Partial<Schema>, { host, port }: Member): void {
  const xid = `${host}:${port}:${LARGEST_ID}`;
  const narrow = [global, branch, lock, detail].find((table) => table && !fits(table.column('xid'), xid));
  if (narrow) throw new StoreOpenError(`An xid like ${xid} does not fit ${narrow.name}.xid. Give -h a shorter name.`);
  if (global && (global.keyCharsOf('xid') as number) < xid.length) {
    throw new StoreOpenError(
      `The key of ${global.name} holds only the start of an xid like ${xid}. Put it on the whole column.`,
    );
  }
}

const adviceOn = (database: Database, { places, warnings }: Chosen, tables: Partial<Schema>): string[] => [
  ...database.ignoredOptions,
  ...warnings,
  ...places.warnings,
  ...warningsOf(tables),
];

export async function openSqlStore(options: SqlOptions, context: StoreContext): Promise<SqlStore> {
  const { clock, log, self } = context;
  const database = await Database.of(options, clock, log);
  const lanes = Array.from({ length: LANES_MAX }, () => database.connection('flush'));
  const connections = { lanes, upkeep: database.connection('query'), operator: database.connection('query') };
  try {
    const chosen = await database.servers.choice();
    for (const setting of chosen.facts.risks)
      log.warn('A crash of the database can lose acknowledged work', { setting });
    const catalog = await Catalog.open(connections.upkeep.run, database.flavour, chosen.places);
    checkXidFits(catalog.schema, self);
    for (const advice of adviceOn(database, chosen, catalog.schema))
      log.warn('The database needs attention', { advice });
    // Tables that were just created have no roll of servers yet, and have not been tried.
    if (catalog.hasCreated) await database.servers.review();
    // Now, rather than in the way of the first request or after further lanes have taken all that the account may have.
    await Promise.all([lanes[0], connections.operator].map((connection) => connection?.use(async () => {})));
    const nodeTable = new NodeTable(catalog, connections.upkeep);
    const node = await ClusterNode.join(nodeTable, context);
    return new SqlStore({ database, connections, catalog, nodeTable, node }, context);
  } catch (error) {
    database.close();
    throw database.explain(error);
  }
}

/** Changes nothing. It rejects as `openSqlStore` would for a node at `self`, and otherwise tells what it found. */
export async function checkSqlStore(options: SqlOptions, self?: Member): Promise<StoreReport> {
  const database = await Database.of(options, systemClock);
  const { flavour, target } = database;
  try {
    const chosen = await database.servers.choice();
    const { places, facts } = chosen;
    const { run, ask } = database.connection('query');
    const { tables, missing } = await takeInventory(run, flavour, places);
    for (const role of missing.filter(isRequired)) {
      const cause = await flavour.whyNotCreatable(ask, places.names[role]);
      if (cause) throw cannotCreate(cause, creationOf(flavour, places, missing));
    }
    if (self) checkXidFits(tables, self);
    const count = tables.global && (await ask(`SELECT COUNT(*) FROM ${tables.global.name}`))[0]?.[0];
    const toCreate = missing.map((role) => bareNameOf(places.names[role]));
    const summary = `${facts.version}, database ${target.database}, ${count ?? 0} unfinished transactions`;
    return {
      summary: toCreate.length > 0 ? `${summary}; tables to be created at start: ${toCreate.join(', ')}` : summary,
      warnings: [
        ...facts.risks.map(
          (setting) => `${setting} lets a crash of the database lose acknowledged work. Have it sync every commit`,
        ),
        ...adviceOn(database, chosen, tables),
      ],
    };
  } catch (error) {
    throw database.explain(error);
  } finally {
    database.close();
  }
}
