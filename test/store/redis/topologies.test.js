import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { redisCli, startRedisCluster, startRedisSentinel } from '#bench/rig/redis-topologies.js';
import { GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { openRedisStore } from '#store/redis/open.js';
import { verdictFor } from '../../support/clients.js';
import { missing } from '../../support/needs.js';
import { openTransaction, storeContext } from '../../support/stores.js';
import { storeContract } from '../contract.js';
import { singleAt, storeFor } from './harness.js';

const skip = missing('redis');
const WAITS_FOR_A_REPLICA = { 'verdict.store.redis.replicas': 1 };
const addressOf = ({ port }) => ({ host: '127.0.0.1', port });

/** The Java TM asks again when it gets no status. This asks until the node can serve, and then once. */
async function commitWhenServed(rm, tm, xid) {
  await until('the store to serve', () => rm.lockable('t:other'), 90_000);
  return tm.commit(xid);
}

/** Opens transactions right up to the moment at which the master dies, and finishes them on the next one. */
async function checkFailover(t, topology) {
  const node = await verdictFor(t, { ...topology.properties, ...WAITS_FOR_A_REPLICA });
  const [tm, rm] = [await node.tm(), await node.rm()];
  const finished = await tm.begin();
  assert.equal(await tm.commit(finished), 'Committed');
  const former = await topology.master();
  const acknowledged = [];
  let killed;
  const open = async (lane) => {
    for (let at = 0; !killed; at++) {
      const xid = await tm.begin(600_000).catch(() => {});
      const branchId = xid && (await rm.register(xid, { lockKey: `t:${lane}-${at}` }));
      if (typeof branchId === 'bigint') acknowledged.push({ xid, branchId, row: `t:${lane}-${at}` });
      if (acknowledged.length >= 200) killed ??= former.stop();
    }
  };
  const opening = Promise.all(Array.from({ length: 16 }, (_, lane) => open(lane)));
  await until('the kill', () => killed !== undefined);
  await killed;
  const master = await topology.master({ former });
  // The new master needs a replica. The Sentinels would make the old one that too, but take ten seconds.
  await former.start();
  if (topology.sentinels) await redisCli(former, 'REPLICAOF', '127.0.0.1', master.port);
  await opening;

  assert.equal(await commitWhenServed(rm, tm, finished), 'Committed');
  await Promise.all(
    acknowledged.map(async ({ xid, branchId, row }) => {
      assert.equal(await rm.lockable(row), false);
      assert.equal(await tm.commit(xid), 'Committed');
      await until('the commit', () => rm.callsFor(xid).some((call) => call.branchId === branchId));
    }),
  );
}

describe('Redis with Sentinels', { skip }, () => {
  let topology;
  before(async () => {
    topology = await startRedisSentinel();
  });
  after(() => topology.stop());

  const options = (replicas, database) => ({
    ...singleAt(0, database),
    topology: { mode: 'sentinel', sentinels: topology.sentinels.map(addressOf), masterName: 'seata' },
    replicas,
  });

  test('a replica, a Sentinel or an unknown name is not taken for the master', async () => {
    const open = (given) => openRedisStore(given, storeContext());
    await assert.rejects(open(singleAt(topology.servers[1].port)), /a replica, not the master/);
    await assert.rejects(open(singleAt(topology.sentinels[0].port)), /set store.redis.mode=sentinel/);
    const given = options(0, 0);
    await assert.rejects(open({ ...given, topology: { ...given.topology, masterName: 'other' } }), /master other/);
  });

  test('nothing is acknowledged that too few replicas have', async (t) => {
    const [careful, careless] = [await storeFor(t, options(1, 1)), await storeFor(t, options(0, 1))];
    assert.match(careless.lines[0].message, /failover can lose acknowledged work/);
    assert.deepEqual(careful.lines, []);
    const replica = topology.servers[1];
    replica.program.signal('SIGSTOP');
    t.after(() => replica.program.signal('SIGCONT'));
    await openTransaction(careless);
    let opened;
    const opening = openTransaction(careful).then((result) => {
      opened = result;
    });
    await until('the complaint', () => careful.lines.some(({ cause }) => /0 replicas confirmed/.test(cause)));
    assert.equal(opened, undefined);
    await assert.rejects(careful.ping());
    await careless.ping();
    replica.program.signal('SIGCONT');
    await opening;
    assert.equal(await redisCli(replica, '-n', 1, 'LPOS', 'SEATA_STATUS_1', opened.xid), '1');
  });

  test('a Sentinel is given its own password', async (t) => {
    await redisCli(topology.sentinels[0], 'ACL', 'SETUSER', 'default', 'resetpass', '>watchword');
    const given = options(0, 2);
    const guarded = { ...given.topology, sentinels: [addressOf(topology.sentinels[0])] };
    await assert.rejects(storeFor(t, { ...given, topology: guarded }), /NOAUTH/);
    await openTransaction(await storeFor(t, { ...given, topology: { ...guarded, password: 'watchword' } }));
  });

  test('all that was acknowledged survives the death of the master, and of a Sentinel', async (t) => {
    await topology.sentinels[0].stop();
    await checkFailover(t, topology);
  });
});

describe('a commit that the promoted replica lacks is not turned into a rollback', { skip }, () => {
  /** Two nodes, and an open TCC transaction that is the last thing that the replica hears of. */
  async function openAndCutReplica(t) {
    const topology = await startRedisSentinel({ sentinels: 1 });
    t.after(() => topology.stop());
    const nodes = await Promise.all([1, 2].map(() => verdictFor(t, topology.properties)));
    const tms = await Promise.all(nodes.map((node) => node.tm()));
    const rms = await Promise.all(nodes.map((node) => node.rm()));
    const [master, replica] = topology.servers;
    const xid = await tms[0].begin(600_000);
    await rms[0].register(xid, { type: 'TCC' });
    await until('the replica to have the branch', async () => (await redisCli(replica, 'KEYS', '*BRANCH_*')) !== '');
    await redisCli(replica, 'CONFIG', 'SET', 'masterauth', 'wrong');
    await redisCli(master, 'CLIENT', 'KILL', 'TYPE', 'replica');
    return {
      xid,
      tms,
      rms,
      master,
      heard: () => rms.flatMap((rm) => rm.callsFor(xid)).map(({ decision }) => decision),
      async untilServed() {
        await topology.master({ former: master });
        await until('the store to serve', () => rms[1].lockable('t:other'), 90_000);
      },
      untilAlarm: () => nodes[0].program.waitFor(/ERROR Redis went back in time/),
    };
  }

  test('if the master dies after the clean-up', async (t) => {
    const { xid, tms, master, heard, untilServed, untilAlarm } = await openAndCutReplica(t);
    assert.equal(await tms[0].commit(xid), 'Committed');
    await until('the clean-up', async () => (await tms[0].status(xid)) === 'Committed');
    await master.stop();
    await untilServed();

    assert.equal(await tms[1].rollback(xid), 'Committed');
    assert.deepEqual(heard(), ['commit']);
    await untilAlarm();
  });

  test('if it dies between the decision and the clean-up', async (t) => {
    const { xid, tms, rms, master, heard, untilServed, untilAlarm } = await openAndCutReplica(t);
    rms[0].answer = () => 'silent';
    const committing = tms[0].commit(xid);
    const call = await until('the call', () => rms[0].callsFor(xid)[0]);
    await master.stop();
    rms[0].answer = () => {};
    call.reply();
    assert.equal(await committing, 'Committed');
    await untilServed();

    // The clean-up is tried again, and may or may not be done by now.
    assert.match(await tms[1].rollback(xid), /^Committ(ing|ed)$/);
    await until('the clean-up', async () => (await tms[1].status(xid)) === 'Committed');
    assert.deepEqual(new Set(heard()), new Set(['commit']));
    await untilAlarm();
  });
});

describe('a Redis Cluster', { skip }, () => {
  let topology;
  let databases = 1;
  const setNodeTimeout = (ms) =>
    Promise.all(topology.servers.map((server) => redisCli(server, 'CONFIG', 'SET', 'cluster-node-timeout', ms)));
  before(async () => {
    topology = await startRedisCluster({ replicas: 1 });
    await setNodeTimeout(120_000); // Or a master that is busy with 50,000 rows is taken for dead.
  });
  after(() => topology.stop());

  const options = () => ({
    ...singleAt(0, databases++),
    topology: { mode: 'cluster', seeds: [addressOf(topology.servers[0])] },
  });

  storeContract(() => {
    const given = options();
    return (context) => openRedisStore(given, context);
  });

  test('one of its nodes is not taken for a single Redis', async () => {
    const opening = openRedisStore(singleAt(topology.servers[0].port), storeContext());
    await assert.rejects(opening, /set store.redis.mode=cluster/);
  });

  test('while our slot is being moved, work waits and none is half done', async (t) => {
    const given = options();
    const store = await storeFor(t, given);
    const { xid, branchIds } = await openTransaction(store, ['t:1,2']);
    const source = await topology.master(given);
    const target = topology.servers.slice(0, 3).find((server) => server !== source);
    const slot = await redisCli(source, 'CLUSTER', 'KEYSLOT', `{seata${given.database}}`);
    const [sourceId, targetId] = [await redisCli(source, 'CLUSTER', 'MYID'), await redisCli(target, 'CLUSTER', 'MYID')];
    await redisCli(target, 'CLUSTER', 'SETSLOT', slot, 'IMPORTING', sourceId);
    await redisCli(source, 'CLUSTER', 'SETSLOT', slot, 'MIGRATING', targetId);
    const keys = (await redisCli(source, 'CLUSTER', 'GETKEYSINSLOT', slot, 100)).split('\n');
    const migrate = (some) => redisCli(source, 'MIGRATE', '127.0.0.1', target.port, '', 0, 5000, 'KEYS', ...some);
    await migrate(keys.filter((key) => key.includes('ROW_LOCK')));

    const moving = store.move(xid, TRANSITIONS.commit, Date.now());
    await until('the refusal', () => store.lines.some(({ cause }) => /^ASK /.test(cause)));
    await migrate(keys);
    for (const server of [target, source]) await redisCli(server, 'CLUSTER', 'SETSLOT', slot, 'NODE', targetId);
    const { status, transaction } = await moving;
    assert.deepEqual([status, transaction.branches.map(({ branchId }) => branchId)], [S.Committing, branchIds]);
    assert.equal((await store.listLocks({}, { offset: 0, limit: 9 })).total, 0);
  });

  test('all that was acknowledged survives the death of the master', async (t) => {
    await topology.settled();
    await setNodeTimeout(1500);
    await checkFailover(t, topology);
  });
});
