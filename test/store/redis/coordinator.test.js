import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { redisProperties, startRedis } from '#bench/rig/databases.js';
import { until } from '#bench/rig/programs.js';
import { Load } from '#server/tools/load.js';
import { coordinatorBehaviour } from '../../server/behaviour.js';
import { verdictFor } from '../../support/clients.js';
import { missing } from '../../support/needs.js';
import { clientFor, commandsDuring, seataKeys, sharedRedis } from './harness.js';

const decisionsFor = (rms, xid) => rms.flatMap((rm) => rm.callsFor(xid)).map(({ decision }) => decision);

describe('the coordinator on Redis', { skip: missing('redis') }, () => {
  const redis = sharedRedis();
  coordinatorBehaviour(() => redis.properties());

  test('a commit gets no status while Redis is down, and the true one when it is back', async (t) => {
    const service = await startRedis();
    t.after(() => service.stop());
    const node = await verdictFor(t, redisProperties(service));
    const [tm, rm] = [await node.tm(), await node.rm()];
    const xid = await tm.begin();
    await rm.register(xid, { type: 'TCC' });
    await service.stop();
    let status;
    const commit = tm.commit(xid).then((reply) => {
      status = reply;
    });
    await node.program.waitFor(/(did not answer; trying again[\s\S]*){4}/);
    assert.deepEqual([status, rm.calls], [undefined, []]);
    await service.start();
    await commit;
    assert.equal(status, 'Committed');
    await until('the end', async () => (await tm.status(xid)) === 'Committed');
    assert.deepEqual(decisionsFor([rm], xid), ['commit']);
  });

  test('the history does not scan Redis for the rows of each transaction that timed out', async (t) => {
    const { properties, client } = redis.fresh(t);
    const node = await verdictFor(t, properties);
    const [tm, rm] = [await node.tm(), await node.rm()];
    const { calls } = await commandsDuring(client, async () => {
      const abandon = async (_, pk) => rm.register(await tm.begin(1500), { lockKey: `t:${pk}` });
      const added = (await Promise.all(Array.from({ length: 300 }, abandon))).filter((id) => typeof id === 'bigint');
      assert.ok(added.length > 100);
      await until(
        'the rollbacks',
        async () => rm.calls.length >= added.length && (await seataKeys(client)).length === 0,
      );
      await sleep(300);
    });
    // The janitor makes one pass at the start.
    assert.ok((calls.scan ?? 0) < 5, `${calls.scan} scans`);
  });

  test('a branch that races a rollback on another node is refused or rolled back', async (t) => {
    const { properties, client } = redis.fresh(t);
    const [one, other] = await Promise.all([verdictFor(t, properties), verdictFor(t, properties)]);
    const [tm, rms] = [await one.tm(), [await one.rm(), await other.rm()]];
    const race = async (at) => {
      const xid = await tm.begin();
      const register = () => rms[1].register(xid, { lockKey: `t:${at}` });
      const rollBack = () => tm.rollback(xid);
      // The first two are no race, so that both ends are sure to occur.
      if (at === 1) await rollBack();
      const registering = at === 0 ? await register() : sleep(at % 7).then(register);
      const [result] = await Promise.all([registering, sleep(3).then(rollBack)]);
      assert.equal(await tm.status(xid), 'Rollbacked');
      assert.deepEqual(decisionsFor(rms, xid).slice(0, 1), typeof result === 'bigint' ? ['rollback'] : []);
      return typeof result;
    };
    const results = await Promise.all(Array.from({ length: 300 }, (_, at) => race(at)));
    assert.deepEqual([results.slice(0, 2), await seataKeys(client)], [['bigint', 'string'], []]);
  });

  test("values beyond the widths of Seata's SQL columns survive a restart", async (t) => {
    const { properties, open } = redis.fresh(t);
    const node = await verdictFor(t, properties);
    const [applicationId, name, applicationData] = ['a'.repeat(56), '名'.repeat(300), 'c'.repeat(9216)];
    const row = (end) => `${'t'.repeat(64)}:${'k'.repeat(139)}${end}`;
    const [tm, rm] = [await node.tm({ applicationId }), await node.rm({ applicationId })];
    const [xid, other] = [await tm.begin(60_000, name), await tm.begin()];
    assert.equal(typeof (await rm.register(xid, { lockKey: row(1) })), 'bigint');
    assert.equal(typeof (await rm.register(other, { lockKey: row(2) })), 'bigint');
    await rm.register(xid, { type: 'SAGA_ANNOTATION', applicationData });
    await node.restart();
    const stored = (await (await open()).read(xid)).transaction;
    assert.deepEqual([stored.applicationId, stored.name], [applicationId, name]);
    const rmAfter = await node.rm({ applicationId });
    assert.equal(await (await node.tm()).rollback(xid), 'Rollbacked');
    assert.deepEqual([rmAfter.calls[0].branchType, rmAfter.calls[0].applicationData], [4, applicationData]);
    assert.deepEqual([await rmAfter.lockable(row(1)), await rmAfter.lockable(row(2))], [true, false]);
  });

  test('AT load leaves a bounded backlog, then no keys, and then Redis hears little', async (t) => {
    const service = await startRedis();
    t.after(() => service.stop());
    const [node, client] = [await verdictFor(t, redisProperties(service)), clientFor(t, service)];
    const load = await Load.connect({ workload: 'at', ports: [node.port] });
    t.after(() => load.close());
    let [backlog, running] = [0, true];
    const tally = load.run(2).finally(() => {
      running = false;
    });
    while (running) {
      backlog = Math.max(backlog, await client.llen('SEATA_STATUS_2'));
      await sleep(20);
    }
    const { finished, failures } = await tally;
    assert.ok(finished > 0 && failures === 0 && backlog > 0 && backlog <= 2000, `${finished} ${failures} ${backlog}`);
    await until("Seata's keys to go", async () => (await seataKeys(client)).length === 0, 10_000);

    await client.config('RESETSTAT');
    const startedMs = performance.now();
    await sleep(3000);
    const calls = Number(/cmdstat_evalsha:calls=(\d+)/.exec(await client.info('commandstats'))?.[1] ?? 0);
    assert.ok(calls <= 2 + (performance.now() - startedMs) / 1000, `${calls} calls`);
  });
});
