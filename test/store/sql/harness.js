import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { startMariaDb, startPostgres } from '#bench/rig/databases.js';
import { startMySql } from '#bench/rig/mysql.js';
import { createSeataDatabase } from '#bench/rig/seata-schema.js';
import { systemClock } from '#store/base/runtime.js';
import { StoreOpenError } from '#store/contract.js';
import { parseRows } from '#store/rows.js';
import { Database } from '#store/sql/database.js';
import { openSqlStore } from '#store/sql/open.js';
import { SEATA_TABLES, VERDICT_TABLES } from '#store/sql/tables.js';
import { missing } from '../../support/needs.js';
import { newBranch, RESOURCE, storeContext } from '../../support/stores.js';

export const optionsOf = (properties, overrides) => ({
  dbType: properties['store.db.dbType'],
  url: properties['store.db.url'],
  user: properties['store.db.user'],
  password: properties['store.db.password'],
  tables: SEATA_TABLES,
  ...overrides,
});

export const holdersOf = async (store, lockKey) =>
  (await store.holders(parseRows(RESOURCE, lockKey))).map(({ xid }) => xid);
export const move = (store, xid, transition, reason) => store.move(xid, transition, Date.now(), reason);
export const take = async (store, xid, lockKey) => (await store.addBranch(xid, newBranch(store), lockKey)).kind;

/** A running server, and databases in it. */
class Rig {
  #count = 0;
  #reused = new Map();

  constructor(program) {
    this.program = program;
    this.isMysql = program !== 'postgres';
    // Not a skip, which would count as a missing program.
    [this.mysqlTest, this.postgresTest] = this.isMysql ? [test, () => {}] : [() => {}, test];
  }

  /** The same database each time, emptied, which is much quicker than a new one. */
  async emptied(release = 'current') {
    const known = this.#reused.get(release);
    if (known === undefined) {
      const database = await this.database(release);
      const store = await openSqlStore(optionsOf(database.properties), storeContext());
      await store.close();
      return this.#reused.set(release, database).get(release);
    }
    const { jobLock, ...tables } = { ...SEATA_TABLES, ...VERDICT_TABLES };
    await known.sql(
      Object.values(tables)
        .map((name) => `DELETE FROM ${name}`)
        .join(';'),
    );
    return known;
  }

  /** `release` is that of Seata's tables, or 'none'. */
  async database(release = 'current') {
    const { server } = this;
    const name = `db${++this.#count}`;
    const properties = await (release === 'none'
      ? server.createDatabase(name)
      : createSeataDatabase(server, name, release));
    return {
      name,
      properties,
      sql: (statements) => server.sql(statements, name),
      count: async (...tables) =>
        Number(await server.sql(`SELECT ${tables.map((table) => `(SELECT COUNT(*) FROM ${table})`).join('+')}`, name)),
      /** A store that is closed when the test ends. */
      async open(t, context, overrides) {
        const store = await openSqlStore(optionsOf(properties, overrides), storeContext(context));
        t.after(() => store.close());
        return store;
      },
    };
  }
}

const SERVERS = {
  mariadb: ['MariaDB', startMariaDb],
  postgres: ['PostgreSQL', startPostgres],
  mysql57: ['MySQL 5.7', (args) => startMySql('5.7', args)],
  mysql80: ['MySQL 8.0', (args) => startMySql('8.0', ['--max-allowed-packet=16M', ...args])],
  mysql9: ['MySQL 9', (args) => startMySql('9', args)],
};

/** Declares `cases(rig)` once for each of `programs`, on one server each. `STORE=mariadb,postgres` leaves out the rest. */
export function onServers(programs, cases, args = []) {
  for (const program of programs.filter((each) => process.env.STORE?.split(',').includes(each) ?? true)) {
    const [title, start] = SERVERS[program];
    describe(`on ${title}`, { skip: missing(program) }, () => {
      const rig = new Rig(program);
      before(async () => {
        rig.server = await start(args);
      });
      after(() => rig.server?.service.stop());
      cases(rig);
    });
  }
}

export const onEachServer = (cases) => onServers(['mariadb', 'postgres', 'mysql80'], cases);

/** A connection of somebody else's, such as an administrator's. */
export async function outsider(t, { properties }) {
  const database = await Database.of(optionsOf(properties), systemClock);
  t.after(() => database.close());
  return database.connection('query');
}

export const refusal = (pattern) => (error) => {
  assert.ok(error instanceof StoreOpenError, error);
  assert.match(error.message, pattern);
  return true;
};
