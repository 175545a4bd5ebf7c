import { after, before, describe } from 'node:test';
import { startMariaDb, startPostgres } from '#bench/rig/databases.js';
import { createSeataDatabase } from '#bench/rig/seata-schema.js';
import { openSqlStore } from '#store/sql/open.js';
import { SEATA_TABLES } from '#store/sql/tables.js';
import { missing } from '../../support/needs.js';
import { storeContext } from '../../support/stores.js';

export const optionsOf = (properties, overrides) => ({
  dbType: properties['store.db.dbType'],
  url: properties['store.db.url'],
  user: properties['store.db.user'],
  password: properties['store.db.password'],
  tables: SEATA_TABLES,
  ...overrides,
});

/** A running server, and databases in it. */
class Rig {
  #count = 0;

  constructor(isMysql) {
    this.isMysql = isMysql;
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
export function onEachServer(cases, { mariadb = async () => [], postgres = async () => [] } = {}) {
  for (const [title, program, start, argsOf] of [
    ['MariaDB', 'mariadb', startMariaDb, mariadb],
    ['PostgreSQL', 'postgres', startPostgres, postgres],
  ]) {
    describe(`on ${title}`, { skip: missing(program) }, () => {
      const rig = new Rig(program === 'mariadb');
      before(async () => {
        rig.server = await start(await argsOf());
      });
      after(() => rig.server?.service.stop());
      cases(rig);
    });
  }
}
