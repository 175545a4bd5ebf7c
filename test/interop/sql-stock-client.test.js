import { test } from 'node:test';
import { startMariaDb, startPostgres } from '#bench/rig/databases.js';
import { startMySql } from '#bench/rig/mysql.js';
import { until } from '#bench/rig/programs.js';
import { createSeataDatabase } from '#bench/rig/seata-schema.js';
import { verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { checkLockConflict, checkTcc, checkTransfers } from './scenarios.js';
import { directTo, startStockClient } from './stock-client.js';

const SERVERS = {
  mariadb: startMariaDb,
  postgres: startPostgres,
  mysql57: () => startMySql('5.7'),
  mysql80: () => startMySql('8.0'),
  mysql9: () => startMySql('9'),
};

for (const [name, start] of Object.entries(SERVERS)) {
  const skip = missing('java', 'mariadb', name);
  test(`stock clients: TCC, lock conflicts and AT transfers, with the store in ${name}`, { skip }, async (t) => {
    const server = await start();
    // The accounts are in the store's own server, if that is of the MySQL family.
    const accounts = name === 'postgres' ? await startMariaDb() : server;
    t.after(() => Promise.all([server, accounts].map(({ service }) => service.stop())));
    const node = await verdictFor(t, await createSeataDatabase(server, 'seata'));
    const puppet = await startStockClient(t, { version: '2.0.0', properties: directTo(node.port) });
    await checkTcc(puppet);
    await checkLockConflict(puppet);
    await checkTransfers(t, { ports: [node.port], mariadb: accounts, name });
    const left = 'SELECT xid FROM global_table UNION SELECT xid FROM branch_table UNION SELECT xid FROM lock_table';
    await until('empty tables', async () => (await server.sql(left, 'seata')) === '');
  });
}
