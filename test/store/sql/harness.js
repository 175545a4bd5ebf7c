import { after, before, describe } from 'node:test';
import { startMariaDb, startPostgres } from '#bench/rig/databases.js';
import { createSeataDatabase } from '#bench/rig/seata-schema.js';
import { parseRows } from '#store/rows.js';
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

  constructor(isMysql) {
    this.isMysql = isMysql;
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

/** Declares `cases(rig)` once for each family, on one server each. */
export function onEachServer(cases) {
  for (const [title, program, start] of [
    ['MariaDB', 'mariadb', startMariaDb],
    ['PostgreSQL', 'postgres', startPostgres],
  ]) {
    describe(`on ${title}`, { skip: missing(program) }, () => {
      const rig = new Rig(program === 'mariadb');
      before(async () => {
        rig.server = await start();
      });
      after(() => rig.server?.service.stop());
      cases(rig);
    });
  }
}
