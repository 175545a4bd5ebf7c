// Several servers in the URL: which of them a node writes to, and when it leaves it.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { ACCOUNT, withPorts } from '#bench/rig/databases.js';
import { until } from '#bench/rig/programs.js';
import { createSeataDatabase } from '#bench/rig/seata-schema.js';
import { startGalera, startMySqlPair, startPostgresPair } from '#bench/rig/sql-topologies.js';
import { GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { checkSqlStore, openSqlStore } from '#store/sql/open.js';
import { missing } from '../../support/needs.js';
import { newBranch, openTransaction, storeContext } from '../../support/stores.js';
import { holdersOf, move, optionsOf, refusal, take } from './harness.js';

/** A topology with Seata's tables. Its nodes are closed, and its servers stopped, when the test ends. */
async function setUp(t, starting) {
  const [topology, stores] = [await starting, []];
  t.after(async () => {
    await Promise.all(stores.map((store) => store.close()));
    await topology.stop();
  });
  const properties = await createSeataDatabase(topology, 'seata');
  await topology.settled();
  async function open(given = properties, overrides = {}) {
    const self = { host: '127.0.0.1', port: 8091 + stores.length };
    return stores[stores.push(await openSqlStore(optionsOf(given, overrides), storeContext({ self }))) - 1];
  }
  return { topology, properties, open };
}

const isReady = (store) =>
  store.ping().then(
    () => true,
    () => false,
  );
const countOn = async (server, table) => Number(await server.sql(`SELECT COUNT(*) FROM ${table}`, 'seata'));

test('a node starts while a peer writes the first roll of servers', { skip: missing('postgres') }, async (t) => {
  const { topology: pair, properties, open } = await setUp(t, startPostgresPair());
  // This node reads the primary before its peer starts, and the standby afterwards.
  const peerStarted = sleep(1000).then(async () => {
    await open();
    await pair.settled();
  });
  const slowWay = createServer(async (socket) => {
    socket.on('error', () => {});
    await peerStarted;
    socket.pipe(connect(pair.replica.service.port, '127.0.0.1').on('error', () => socket.destroy())).pipe(socket);
  });
  await once(slowWay.listen(0, '127.0.0.1'), 'listening');
  t.after(() => void slowWay.close());
  const ports = [pair.primary.service.port, slowWay.address().port];
  const options = optionsOf(withPorts(properties, ...ports));
  const store = await openSqlStore(options, storeContext({ self: { host: '127.0.0.1', port: 8100 } }));
  await openTransaction(store, ['t:1']).finally(() => store.close());
  assert.equal(await countOn(pair.primary, 'lock_table'), 1);
});

for (const flavour of ['mysql80', 'mariadb']) {
  describe(`a ${flavour} primary with a replica`, { skip: missing(flavour) }, () => {
    test('a replica without read_only is written to only once it has been promoted', async (t) => {
      const { topology: pair, properties, open } = await setUp(t, startMySqlPair({ flavour, readOnly: false }));
      const { primary, replica } = pair;
      const store = await open();
      const holder = await openTransaction(store, ['t:1']);
      await pair.settled();
      const replicaFirst = withPorts(properties, replica.service.port, primary.service.port);
      assert.match((await checkSqlStore(optionsOf(replicaFirst))).warnings.join(), /Set read_only on every replica/);
      const peer = await open(replicaFirst);

      await primary.service.stop();
      const waiting = openTransaction(store, ['t:2']).catch(() => {});
      await until('the node to stop serving', async () => !(await isReady(store)));
      await assert.rejects(open(), refusal(/ECONNREFUSED.*(is|may be) a replica/));
      await primary.service.start();
      await waiting;
      await until('both nodes to serve', async () => (await isReady(store)) && isReady(peer));
      await openTransaction(peer, ['t:3']);
      await pair.settled();
      assert.equal(await countOn(replica, 'lock_table'), await countOn(primary, 'lock_table'));
      assert.equal(await take(store, holder.xid, 't:3'), 'conflict');

      await primary.service.stop();
      await until('the node to see the replica outlast its primary', () =>
        store.ping().catch(({ message }) => message.includes('it is a replica')),
      );
      await pair.failover();
      await until('the node to follow', () => isReady(store));
      const after = await openTransaction(store, ['t:4']);
      assert.equal(await take(store, after.xid, 't:1'), 'conflict');

      // The old primary comes back, takes writes, and lacks what has happened since.
      await primary.service.start();
      assert.deepEqual(await holdersOf(await open(), 't:4'), [after.xid]);
      await until('the peer to follow', () => isReady(peer));
      assert.deepEqual(await holdersOf(peer, 't:4'), [after.xid]);
    });

    test('a node whose account has SUPER leaves a primary that was made read-only', async (t) => {
      const { topology: pair, open } = await setUp(t, startMySqlPair({ flavour }));
      await pair.sql(`GRANT ALL ON *.* TO ${ACCOUNT.user}`);
      await pair.settled();
      const stayer = await open();
      const { xid } = await openTransaction(stayer, ['t:1']);
      await pair.switchOver();
      await pair.replica.sql('STOP SLAVE');
      const other = await openTransaction(await open(), ['t:2']);
      assert.deepEqual(await holdersOf(stayer, 't:1,2'), [xid, other.xid]);
      assert.equal(await take(stayer, xid, 't:2'), 'conflict');
      assert.equal((await move(stayer, xid, TRANSITIONS.commit)).status, S.Committing);
      assert.deepEqual([await countOn(pair.primary, 'lock_table'), await countOn(pair.replica, 'lock_table')], [1, 1]);
      assert.equal(await countOn(pair.replica, 'global_table WHERE status = 1'), 1);
    });
  });
}

test('a promoted PostgreSQL standby is followed, and its old primary is not gone back to', {
  skip: missing('postgres'),
}, async (t) => {
  const { topology: pair, open } = await setUp(t, startPostgresPair());
  const { primary } = pair;
  const store = await open();
  const holder = await openTransaction(store, ['t:1']);
  await pair.failover();
  const after = await openTransaction(store, ['t:2']);
  assert.deepEqual(await holdersOf(store, 't:1'), [holder.xid]);
  await primary.service.start();
  await primary.sql(`ALTER SYSTEM SET synchronous_standby_names = ''`);
  await primary.sql('SELECT pg_reload_conf()');
  assert.deepEqual(await holdersOf(await open(), 't:2'), [after.xid]);
});

test('on two Galera servers, a decision sees every branch that was accepted, and a row is granted once', {
  skip: missing('galera'),
}, async (t) => {
  const { topology: galera, properties, open } = await setUp(t, startGalera({ nodes: 2 }));
  const stores = [await open(galera.preferring(properties, 0)), await open(galera.preferring(properties, 1))];
  const outcomes = new Set();
  for (let round = 0; round < 200; round++) {
    const [home, away] = round % 2 ? stores : stores.toReversed();
    const [{ xid }, rival, branch] = [await openTransaction(home), await openTransaction(away), newBranch(away)];
    const kinds = await Promise.all([take(home, xid, `t:${round}`), take(away, rival.xid, `t:${round}`)]);
    assert.deepEqual(kinds.sort(), ['added', 'conflict']);
    const [{ kind }, { transaction }] = await Promise.all([
      away.addBranch(xid, branch, `u:${round}`),
      sleep((round % 6) ** 2).then(() => move(home, xid, TRANSITIONS.rollback)),
    ]);
    assert.equal(transaction.branches.at(-1)?.branchId === branch.branchId, kind === 'added');
    outcomes.add(kind);
  }
  assert.ok(outcomes.has('added'));
});
