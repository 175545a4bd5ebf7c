// Several real Verdict processes on one real store.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '#bench/rig/programs.js';
import { GlobalStatus } from '#codec/enums.js';
import { SHARED_STORES, startBackend, untilEmpty } from '../faults/backends.js';
import { startCluster } from '../faults/cluster.js';
import { Rm, Tm } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { plant } from './cluster-rows.js';

const TAKE_OVER_MS_MAX = 10_000;
const IDLE_SECONDS = 4;
const IDLE_SENDS_PER_SECOND_MAX = 5;

const heardBy = (rms, xid) => rms.flatMap((rm) => rm.callsFor(xid)).map((call) => `${call.decision} ${call.branchId}`);
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
/** Of a release that knows every status. */
const tmsOf = ({ ports }) => Promise.all(ports.map((port) => Tm.connect(port, { version: '2.6.0' })));
const rmsOf = ({ ports }, resource) => Promise.all(ports.map((port) => Rm.connect(port, { resources: [resource] })));

/** Nodes on a store of their own, which is empty but for what `prepare` puts there. */
async function clusterFor(t, backend, { count = 2, proxied = false, prepare } = {}) {
  const space = await backend.newSpace();
  const prepared = await prepare?.(space);
  const cluster = await startCluster(count, space.properties, proxied ? backend.service.port : undefined);
  t.after(cluster.stop);
  return { ...cluster, space, prepared };
}

async function servesAnyXid(cluster) {
  const [[tmA, tmB], rms] = [await tmsOf(cluster), await rmsOf(cluster, 'any')];
  for (const [decision, outcome] of Object.entries({ commit: 'Committed', rollback: 'Rollbacked' })) {
    const [xid, rival] = [await tmA.begin(), await tmB.begin()];
    const ids = [];
    for (const at of [1, 0, 1]) ids.push(await rms[at].register(xid, { type: 'TCC' }));
    ids.push(await rms[1].register(xid, { lockKey: 't:1' }));
    assert.equal(await rms[0].register(rival, { lockKey: 't:1' }), 'LockKeyConflict');
    assert.equal(await tmB[decision](xid), outcome);
    await until('the outcome on the other node', async () => (await tmA.status(xid)) === outcome);
    const heard = [...new Set(heardBy(rms, xid))];
    const expected = ids.map((id) => `${decision} ${id}`);
    if (decision === 'commit') assert.deepEqual(heard.sort(), expected.sort());
    else assert.deepEqual(heard, expected.reverse());
    assert.equal(await rms[0].lockable('t:1', rival), true);
    assert.equal(await tmA.rollback(rival), 'Rollbacked');
  }
}

async function reachesRmsOfOtherNodes(cluster) {
  const [tm] = await tmsOf(cluster);
  const rms = await Promise.all(cluster.ports.map((port, at) => Rm.connect(port, { resources: [`only-${at}`] })));
  await Promise.all(
    Object.entries({ commit: 'Committed', rollback: 'Rollbacked' }).map(async ([decision, outcome]) => {
      const xid = await tm.begin();
      const ids = [];
      for (const rm of rms) ids.push(await rm.register(xid, { type: 'TCC' }));
      await tm[decision](xid);
      await until(outcome, async () => (await tm.status(xid)) === outcome);
      assert.deepEqual(
        [...new Set(heardBy(rms, xid))],
        ids.map((id) => `${decision} ${id}`),
      );
    }),
  );
}

async function racesRegisterAndRollback(cluster) {
  const [[tm], rms] = [await tmsOf(cluster), await rmsOf(cluster, 'race')];
  const results = new Set();
  for (let round = 0; round < 5 || results.size < 2; round++) {
    assert.ok(round < 50, `the race only ever ended as ${[...results]}`);
    await times(40, async (index) => {
      const xid = await tm.begin();
      const registering = sleep(index).then(() => rms[1].register(xid, { lockKey: `t:${round}-${index}` }));
      const [registered, status] = await Promise.all([registering, sleep(20).then(() => tm.rollback(xid))]);
      const isAccepted = typeof registered === 'bigint';
      results.add(isAccepted ? 'accepted' : 'refused');
      assert.equal(status, 'Rollbacked');
      assert.deepEqual([...new Set(heardBy(rms, xid))], isAccepted ? [`rollback ${registered}`] : []);
    });
  }
}

async function finishesWorkOf(signal, cluster) {
  const [victim, peer] = cluster.nodes;
  const tm = await Tm.connect(victim.port);
  const stuck = await Rm.connect(victim.port, { answer: () => 'silent' });
  const xids = { commit: await tm.begin(), rollback: await tm.begin() };
  const expected = [];
  for (const [decision, xid] of Object.entries(xids)) {
    expected.push([`${decision} ${await stuck.register(xid, { type: 'TCC' })}`]);
    void tm[decision](xid);
  }
  // Long enough for the victim to hold leases, which its peer must wait out.
  await until('the calls', () => stuck.calls.length >= 2).then(() => sleep(1600));
  xids.abandoned = await tm.begin(3000);
  expected.push([`rollback ${await stuck.register(xids.abandoned, { lockKey: 't:1' })}`]);

  victim.program.signal(signal);
  const startMs = performance.now();
  const [rm, peerTm] = [await Rm.connect(peer.port), await Tm.connect(peer.port)];
  const statuses = (asked) => Promise.all(Object.values(xids).map((xid) => asked.status(xid)));
  const outcomes = ['Committed', 'Rollbacked', 'TimeoutRollbacked'];
  await until('the peer to finish', async () => `${await statuses(peerTm)}` === `${outcomes}`);
  const tookMs = performance.now() - startMs;
  assert.ok(tookMs < TAKE_OVER_MS_MAX, `it took ${tookMs} ms`);
  assert.deepEqual(
    Object.values(xids).map((xid) => heardBy([rm], xid)),
    expected,
  );

  if (signal === 'SIGSTOP') {
    victim.program.signal('SIGCONT');
    for (const call of stuck.calls) call.reply();
    assert.deepEqual(await statuses(tm), outcomes);
  }
  assert.deepEqual(await untilEmpty(cluster.space, 30_000), []);
}

/** By status: what the branch hears, the status at rest, and whether the row is then still locked. */
const RESUMED = {
  Begin: [undefined, 'Begin', true],
  Committing: ['commit', 'Committed'],
  CommitRetrying: ['commit', 'Committed'],
  AsyncCommitting: ['commit', 'Committed'],
  Rollbacking: ['rollback', 'Rollbacked'],
  RollbackRetrying: ['rollback', 'Rollbacked'],
  TimeoutRollbacking: ['rollback', 'TimeoutRollbacked'],
  TimeoutRollbackRetrying: ['rollback', 'TimeoutRollbacked'],
  UnKnown: [undefined, 'Finished'],
};
const ENDED = ['Committed', 'Rollbacked', 'TimeoutRollbacked', 'Finished'];

async function resumesEveryStatus(t, backend) {
  const names = Object.keys(GlobalStatus);
  const rows = names.map((name, at) => [at + 1, GlobalStatus[name], name.includes('Rollback')]);
  const cluster = await clusterFor(t, backend, { count: 1, prepare: (space) => plant(space, rows) });
  const [[tm], [rm], xids] = [await tmsOf(cluster), await rmsOf(cluster, 'left'), cluster.prepared];
  const expected = names.map((name) => {
    const [decision, status, locked = false] = RESUMED[name] ?? [undefined, name, !ENDED.includes(name)];
    return { name, decision, status, locked };
  });
  const look = () =>
    times(names.length, async (at) => ({
      name: names[at],
      decision: [...new Set(rm.callsFor(xids[at]).map(({ decision }) => decision))].join() || undefined,
      status: (await tm.status(xids[at])).replace('UnKnown', 'Finished'),
      locked: !(await rm.lockable(`t:${at + 1}`)),
    }));
  const isAtRest = async () => JSON.stringify(await sleep(200).then(look)) === JSON.stringify(expected);
  await until('rest', isAtRest).catch(() => {}); // The comparison says more.
  assert.deepEqual(await look(), expected);
}

for (const store of SHARED_STORES) {
  describe(`a cluster on ${store}`, { skip: missing(store), concurrency: true }, () => {
    let backend;
    before(async () => {
      backend = await startBackend(store);
    });
    after(() => backend.stop());

    test('two nodes', { concurrency: 1 }, async (t) => {
      const cluster = await clusterFor(t, backend);
      await t.test('any node serves any xid', () => servesAnyXid(cluster));
      await t.test('a branch that races a rollback is refused or hears it', () => racesRegisterAndRollback(cluster));
      await t.test('an RM that is connected only to another node hears', () => reachesRmsOfOtherNodes(cluster));
      await t.test('nothing is left', async () => assert.deepEqual(await untilEmpty(cluster.space, 30_000), []));
    });

    for (const signal of ['SIGKILL', 'SIGSTOP']) {
      test(`a peer finishes the work of a node after ${signal} within 10 s`, async (t) => {
        await finishesWorkOf(signal, await clusterFor(t, backend));
      });
    }

    test("a Java TC's rows are resumed in every status", (t) => resumesEveryStatus(t, backend));

    test('nodes that start together without -n share no id, and barely touch the store when idle', async (t) => {
      const cluster = await clusterFor(t, backend, { count: 3, proxied: true });
      const ids = [];
      async function takeIds(port) {
        const tm = await Tm.connect(port);
        const xids = await times(50, () => tm.begin());
        await Promise.all(xids.map((xid) => tm.rollback(xid)));
        ids.push(...xids.map((xid) => BigInt(xid.split(':').at(-1))));
      }
      await Promise.all(cluster.ports.map(takeIds));
      assert.equal(new Set(ids.map((id) => id >> 53n)).size, 3, 'worker numbers');
      await cluster.nodes[0].kill();
      await takeIds((await cluster.nodes[0].start()).port);
      assert.equal(new Set(ids).size, 200);

      const [{ proxy }] = cluster.nodes.slice(1);
      const sendsBefore = proxy.sends;
      await sleep(IDLE_SECONDS * 1000);
      const perSecond = (proxy.sends - sendsBefore) / IDLE_SECONDS;
      t.diagnostic(`${perSecond} round trips a second`);
      assert.ok(perSecond > 0 && perSecond <= IDLE_SENDS_PER_SECOND_MAX, `${perSecond} round trips a second`);
    });
  });
}
