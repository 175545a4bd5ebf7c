import { after, before, describe, test } from 'node:test';
import { startMariaDb, startPostgres } from '#bench/rig/databases.js';
import { until } from '#bench/rig/programs.js';
import { createSeataDatabase } from '#bench/rig/seata-schema.js';
import { verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { checkLockConflict, checkTcc, checkTransfers } from './scenarios.js';
import { directTo, startStockClient } from './stock-client.js';

describe('stock clients on the SQL store', { skip: missing('java', 'mariadb', 'postgres') }, () => {
  const servers = {};
  before(async () => {
    [servers.mariadb, servers.postgres] = await Promise.all([startMariaDb(), startPostgres()]);
  });
  after(() => Promise.all(Object.values(servers).map(({ service }) => service.stop())));

  for (const name of ['mariadb', 'postgres']) {
    test(`TCC, lock conflicts and AT transfers, with the store in ${name}`, async (t) => {
      const server = servers[name];
      const node = await verdictFor(t, await createSeataDatabase(server, 'seata'));
      const puppet = await startStockClient(t, { version: '2.0.0', properties: directTo(node.port) });
      await checkTcc(puppet);
      await checkLockConflict(puppet);
      await checkTransfers(t, { ports: [node.port], mariadb: servers.mariadb, name });
      const left = 'SELECT xid FROM global_table UNION SELECT xid FROM branch_table UNION SELECT xid FROM lock_table';
      await until('empty tables', async () => (await server.sql(left, 'seata')) === '');
    });
  }
});
