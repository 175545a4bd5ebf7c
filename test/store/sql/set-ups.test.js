// Servers as operators configure them: logins, binary logs, rights, poolers, and nodes of the last release.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { ACCOUNT, withPorts, withUrlOptions } from '#bench/rig/databases.js';
import { PLAIN_URL_OPTIONS, STOCK_URL_OPTIONS, startMySql } from '#bench/rig/mysql.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { run, until } from '#bench/rig/programs.js';
import { importReleased } from '#bench/rig/released.js';
import { createSeataDatabase } from '#bench/rig/seata-schema.js';
import { startPgBouncer } from '#bench/rig/sql-topologies.js';
import { GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { Load } from '#server/tools/load.js';
import { systemClock } from '#store/base/runtime.js';
import { StoreRefusal } from '#store/contract.js';
import { checkSqlStore, openSqlStore } from '#store/sql/open.js';
import { verdictFor } from '../../support/clients.js';
import { missing } from '../../support/needs.js';
import { newBranch, openTransaction, recordingLog, storeContext } from '../../support/stores.js';
import { holdersOf, move, onEachServer, onServers, optionsOf, outsider, refusal, take } from './harness.js';

const urlWith = ({ properties }, query) => ({ url: withUrlOptions(properties, query)['store.db.url'] });

async function checkWorks(store) {
  const [first, second] = await Promise.all([openTransaction(store, ['t:1']), openTransaction(store, ['t:2'])]);
  assert.equal(await take(store, second.xid, 't:1'), 'conflict');
  for (const { xid } of [first, second]) {
    await move(store, xid, TRANSITIONS.commit);
    assert.equal(await store.finish(xid, TRANSITIONS.committed), true);
  }
}

onEachServer((rig) => {
  test('a node is not ready while it may not insert, and is again once it may', async (t) => {
    const db = await rig.database();
    const { port } = await verdictFor(t, db.properties);
    const on = rig.isMysql ? `${db.name}.*` : 'branch_table';
    const untilReady = (status) =>
      until(`${status}`, async () => (await fetch(`http://127.0.0.1:${port}/ready`)).status === status);
    await untilReady(200);
    await db.sql(`REVOKE INSERT ON ${on} FROM ${ACCOUNT.user}`);
    await untilReady(503);
    await assert.rejects(checkSqlStore(optionsOf(db.properties)), refusal(/takes no writes.*denied/));
    await db.sql(`GRANT INSERT ON ${on} TO ${ACCOUNT.user}`);
    await untilReady(200);
  });

  test('an account that may have only three connections, as the first release needed, starts and serves', async (t) => {
    const db = await rig.database();
    await db.sql(
      rig.isMysql
        ? `CREATE USER few IDENTIFIED BY 'few-test' WITH MAX_USER_CONNECTIONS 3; GRANT ALL ON ${db.name}.* TO few`
        : `CREATE USER few PASSWORD 'few-test' CONNECTION LIMIT 3 IN ROLE ${ACCOUNT.user}`,
    );
    const node = await verdictFor(t, { ...db.properties, 'store.db.user': 'few', 'store.db.password': 'few-test' });
    const load = await Load.connect({ workload: 'at', ports: [node.port], inFlight: 32 });
    const { replies, failures } = await load.run(1);
    await load.close();
    assert.deepEqual(
      [replies > 0, failures, (await fetch(`http://127.0.0.1:${node.port}/ready`)).status],
      [true, 0, 200],
    );
  });

  test("a node whose clock is two minutes fast does not find its peer's transactions overdue", async (t) => {
    const db = await rig.emptied();
    const peer = await db.open(t);
    const fast = await db.open(t, { clock: { ...systemClock, now: () => Date.now() + 120_000 } });
    const { xid } = await openTransaction(peer, [], { beginTimeMs: peer.now(), timeoutMs: 60_000 });
    assert.deepEqual((await fast.due([S.Begin], fast.now())).due, []);
    assert.equal((await fast.move(xid, TRANSITIONS.commit, fast.now())).moved, true);
  });

  test('while one transaction waits for a row that an outsider holds, many others come and go', async (t) => {
    const db = await rig.emptied();
    const store = await db.open(t);
    const held = await openTransaction(store, ['t:held']);
    const admin = await outsider(t, db);
    await admin.run(['BEGIN', `SELECT 1 FROM global_table WHERE xid = '${held.xid}' FOR UPDATE`]);
    const committing = move(store, held.xid, TRANSITIONS.commit);
    // The store gives up on the held one after 7 s, so these must not each have waited for the row.
    for (let round = 0; round < 15; round++) await checkWorks(store);
    assert.equal(await store.status((await openTransaction(store)).xid), S.Begin);
    await admin.ask('ROLLBACK');
    assert.equal((await committing).moved, true);
  });

  test('nodes of the last release and of this one share the tables', { skip: missing('released') }, async (t) => {
    const db = await rig.database();
    const released = await (await importReleased('store/sql/open.js')).openSqlStore(
      optionsOf(db.properties),
      storeContext({ self: { host: 'old', port: 1 } }),
    );
    t.after(() => released.close());
    const stores = [released, await db.open(t)];
    for (const [one, two] of [stores, stores.toReversed()]) {
      const [name, long] = ['n'.repeat(200), `t:${'k'.repeat(140)}`];
      const { xid, branchIds } = await openTransaction(one, ['t:1', long], { name });
      const [rival, repeat] = [await openTransaction(two), newBranch(two)];
      assert.deepEqual([await take(two, rival.xid, 't:1'), await take(two, rival.xid, long)], ['conflict', 'conflict']);
      await two.addBranch(xid, repeat, 't:1,2');
      const { transaction } = await move(one, xid, TRANSITIONS.rollback);
      assert.deepEqual(
        transaction.branches.map(({ branchId }) => branchId),
        [...branchIds, repeat.branchId],
      );
      assert.equal((await two.read(xid)).transaction.name, name);
      await two.finishBranch(xid, repeat.branchId);
      assert.deepEqual(await holdersOf(one, 't:1,2'), [xid]);
      await two.finish(xid, TRANSITIONS.rolledBack);
      assert.equal((await one.read(xid)).status, S.Rollbacked);
      await one.finish(rival.xid, TRANSITIONS.discardRollback);
      assert.equal(await db.count('global_table', 'branch_table', 'lock_table', 'verdict_detail_v1'), 0);
    }
  });

  rig.postgresTest(
    "behind PgBouncer, no setting reaches the pool's other clients",
    { skip: missing('pgbouncer') },
    async (t) => {
      const db = await rig.emptied();
      const { service } = await startPgBouncer(rig.server, { default_pool_size: 1 });
      const properties = withPorts(db.properties, service.port);
      const store = await openSqlStore(optionsOf(properties), storeContext());
      t.after(() => store.close().then(() => service.stop()));
      await checkWorks(store);
      await store.census();
      const { default: pg } = await import('pg');
      const other = new pg.Client({ host: '127.0.0.1', port: service.port, database: db.name, ...ACCOUNT });
      await other.connect();
      const { rows } = await other.query(
        `SELECT name FROM pg_settings WHERE source = 'session' AND name <> 'application_name'`,
      );
      await other.end();
      assert.deepEqual(rows, []);
    },
  );
});

onServers(['mysql80', 'mysql9'], (rig) => {
  test('the default login works without TLS if the URL allows it to fetch the key, and otherwise says so', async (t) => {
    const db = await rig.database();
    await db.sql('FLUSH PRIVILEGES'); // Empties the cache that lets a known password in without the key.
    await assert.rejects(db.open(t, {}, urlWith(db, 'useSSL=false')), refusal(/add allowPublicKeyRetrieval=true/));
    await checkWorks(await db.open(t, {}, urlWith(db, PLAIN_URL_OPTIONS)));
  });

  test('an option that has no effect is named by the check and at start', async (t) => {
    const [db, log] = [await rig.emptied(), recordingLog()];
    const overrides = urlWith(db, 'socksProxyHost=hunter2');
    await db.open(t, { log }, overrides);
    const { warnings } = await checkSqlStore(optionsOf(db.properties, overrides));
    assert.deepEqual(
      warnings,
      log.lines.map(({ advice }) => advice),
    );
    assert.match(warnings.join(), /no effect here: socksProxyHost\. /);
  });
});

onServers(
  ['mariadb', 'mysql80'],
  (rig) => {
    test('a branch beyond max_binlog_cache_size fails alone', async (t) => {
      const store = await (await rig.emptied()).open(t);
      const { xid } = await openTransaction(store);
      const refused = assert.rejects(
        take(store, xid, `t:${Array.from({ length: 3000 }, (_, pk) => pk)}`),
        StoreRefusal,
      );
      await Promise.all(
        Array.from({ length: 40 }, (_, at) => sleep(at * 5).then(() => openTransaction(store, [`u:${at}`]))),
      );
      await refused;
      assert.equal(await take(store, xid, 't:1'), 'added');
    });

    test('binlog_format=STATEMENT passes the check, and works', async (t) => {
      const db = await rig.database();
      await db.sql(`SET GLOBAL binlog_format = 'STATEMENT'`);
      await checkSqlStore(optionsOf(db.properties));
      const stores = [await db.open(t), await db.open(t)];
      await checkWorks(stores[0]);
      const rivals = await Promise.all(stores.map((store) => openTransaction(store)));
      for (let pk = 0; pk < 10; pk++) {
        const kinds = await Promise.all(stores.map((store, at) => take(store, rivals[at].xid, `t:${pk}`)));
        assert.deepEqual(kinds.sort(), ['added', 'conflict']);
      }
    });
  },
  ['--log-bin=binlog', '--binlog-format=ROW', '--max-binlog-cache-size=131072'],
);

// The server bans no loopback address for max_connect_errors, but counts its abandoned handshakes with its refusals.
onServers(['mariadb', 'mysql57'], (rig) => {
  test('with the stock URL and no TLS, no handshake is abandoned, whether the password is right or wrong', async (t) => {
    const db = await rig.database();
    const aborted = async () => Number((await db.sql(`SHOW GLOBAL STATUS LIKE 'Aborted_connects'`)).split('\t')[1]);
    const before = await aborted();
    await checkWorks(await db.open(t, {}, urlWith(db, STOCK_URL_OPTIONS)));
    assert.equal(await aborted(), before);
    await assert.rejects(
      db.open(t, {}, { ...urlWith(db, STOCK_URL_OPTIONS), password: 'wrong' }),
      refusal(/Access denied/),
    );
    await until('the refusal to be counted', async () => (await aborted()) > before);
    assert.equal(await aborted(), before + 1);
  });
});

test('MySQL 5.7 with only TLS 1.1 is reached, or the remedy is named', {
  skip: missing('mysql57', 'openssl'),
}, async (t) => {
  const [cert, key] = ['server.crt', 'server.key'].map((name) => join(scratchFolder('tls'), name));
  await run('openssl', [
    'req',
    '-x509',
    '-newkey',
    'rsa:2048',
    '-nodes',
    '-keyout',
    key,
    '-out',
    cert,
    '-subj',
    '/CN=db',
  ]);
  await run('openssl', ['rsa', '-traditional', '-in', key, '-out', key]);
  const server = await startMySql('5.7', [`--ssl-cert=${cert}`, `--ssl-key=${key}`, '--tls-version=TLSv1.1']);
  t.after(() => server.service.stop());
  const properties = await createSeataDatabase(server, 'seata');
  await server.sql(`ALTER USER ${ACCOUNT.user} REQUIRE SSL`);
  const check = (query) => checkSqlStore(optionsOf(withUrlOptions(properties, query)));
  await check(STOCK_URL_OPTIONS);
  await assert.rejects(check('sslMode=REQUIRED'), refusal(/add enabledTLSProtocols=TLSv1.1/));
  await check('sslMode=REQUIRED&enabledTLSProtocols=TLSv1.1');
});
