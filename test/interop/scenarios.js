// What stock clients must be able to do against any Verdict, whatever its store, registry or wire format.
import assert from 'node:assert/strict';
import { ACCOUNT } from '#bench/rig/databases.js';
import { until } from '#bench/rig/programs.js';
import { databaseClient } from './clients.artifacts.js';
import { directTo, startStockClient } from './stock-client.js';

export const DB_ACCOUNT = { 'db.user': ACCOUNT.user, 'db.password': ACCOUNT.password };

/** Through `@GlobalTransactional` and `@TwoPhaseBusinessAction`. */
export async function checkTcc(puppet) {
  assert.equal(await puppet.ask('business', '你好😀', 'return'), 'returned');
  assert.deepEqual(puppet.events(puppet.events('你好😀')[0]), ['confirm 你好😀']);
  assert.match(await puppet.ask('business', 'undone', 'throw'), /^threw (IllegalState|Runtime)Exception/);
  assert.deepEqual(puppet.events(puppet.events('undone')[0]), ['cancel undone']);
}

export async function checkLockConflict(puppet, row = '订单:é1') {
  const [holder, rival] = [await puppet.ask('begin', 60_000), await puppet.ask('begin', 60_000)];
  const branchId = await puppet.ask('lock', holder, row);
  assert.match(branchId, /^\d+$/);
  assert.match(await puppet.ask('lock', rival, row), /^threw \w+ LockKeyConflict$/);
  assert.equal(await puppet.ask('lockable', rival, row), 'false');
  assert.equal(await puppet.ask('rollback', holder), 'Rollbacked');
  assert.deepEqual(puppet.events(holder), [`rollback ${branchId}`]);
  assert.equal(await puppet.ask('lockable', rival, row), 'true');
  assert.match(await puppet.ask('lock', rival, row), /^\d+$/);
  assert.equal(await puppet.ask('commit', rival), 'Committed');
}

/** A database of empty accounts with Seata's undo log. Returns its JDBC URL. */
export async function createAccounts(mariadb, name, accounts, driver = 'mysql') {
  await mariadb.createDatabase(name);
  await mariadb.sql(
    `CREATE TABLE account (id INT PRIMARY KEY, balance BIGINT NOT NULL DEFAULT 0);
     INSERT INTO account (id) VALUES ${Array.from({ length: accounts }, (_, id) => `(${id})`).join()};
     CREATE TABLE undo_log (branch_id BIGINT, xid VARCHAR(128), context VARCHAR(128), rollback_info LONGBLOB,
       log_status INT, log_created DATETIME(6), log_modified DATETIME(6), UNIQUE (xid, branch_id))`,
    name,
  );
  return `jdbc:${driver}://127.0.0.1:${mariadb.service.port}/${name}?useSSL=false&allowPublicKeyRetrieval=true`;
}

/** A stock client that moves money between two new databases, `<name>_from` and `<name>_to`. */
export async function openBank(t, { mariadb, name, mode = 'AT', accounts = 10, properties, jvm }) {
  const driver = mode === 'XA' ? 'mariadb' : 'mysql';
  const [from, to] = await Promise.all(
    ['from', 'to'].map((side) => createAccounts(mariadb, `${name}_${side}`, accounts, driver)),
  );
  const all = { ...DB_ACCOUNT, mode, from, to, ...properties };
  const client = await startStockClient(t, {
    main: 'Bank',
    version: '2.6.0',
    artifacts: databaseClient,
    properties: all,
    jvm,
  });
  const both = async (query) =>
    Promise.all(['from', 'to'].map(async (side) => Number(await mariadb.sql(query, `${name}_${side}`))));
  return {
    client,
    async transfer({ threads, count, abortPercent, accounts: used = accounts, hotDebits = 0 }) {
      const answer = await client.ask('transfer', threads, count, used, abortPercent, hotDebits);
      const [committed, sum, aborted, unknown] = answer.split(' ').map(Number);
      return { committed, sum, aborted, unknown };
    },
    /** The two databases' totals, once phase two has left no undo log and no prepared XA branch. */
    async settledTotals() {
      const isSettled = async () =>
        (await both('SELECT COUNT(*) FROM undo_log WHERE log_status = 0')).every((count) => count === 0) &&
        (await mariadb.sql('XA RECOVER')) === '';
      await until('phase two to end', isSettled, 120_000);
      return both('SELECT SUM(balance) FROM account');
    },
  };
}

export async function checkTransfers(t, { ports, ...options }) {
  const bank = await openBank(t, { ...options, properties: directTo(...ports) });
  const { committed, sum, aborted, unknown } = await bank.transfer({ threads: 4, count: 120, abortPercent: 25 });
  assert.ok(committed > 20 && aborted > 10 && unknown === 0, `${committed} committed, ${aborted} rolled back`);
  assert.deepEqual(await bank.settledTotals(), [-sum, sum]);
}
