// Two nodes on a Redis store, replaced one after the other while stock clients follow them.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { redisProperties, startRedis } from '#bench/rig/databases.js';
import { until } from '#bench/rig/programs.js';
import { ACCOUNT, LOGIN_PROPERTIES } from '../server/admin/operator.js';
import { askRedis, startFor } from '../server/registry/servers.js';
import { verdictFor } from '../support/clients.js';
import { clientOf } from './registry-clients.js';
import { checkTcc } from './scenarios.js';

const WORKERS = 4;
const PATIENCE_MS = 180_000;

/** An xid names the node that began it. */
const isFrom = (xid, { port }) => xid.startsWith(`127.0.0.1:${port}:`);

/** Each worker ends one TCC transaction after another, one in three by throwing. */
function startLoad(client) {
  const load = { answers: new Map(), xids: [], isRunning: true };
  let count = 0;
  const workers = Array.from({ length: WORKERS }, async () => {
    while (load.isRunning) {
      const ending = ++count % 3 === 0 ? 'throw' : 'return';
      const note = `${ending}-${count}`;
      load.answers.set(note, await client.ask('business', note, ending));
      load.xids.push(...client.events(note));
      await sleep(60);
    }
  });
  load.stop = () => {
    load.isRunning = false;
    return Promise.all(workers);
  };
  return load;
}

export async function startCluster(t) {
  const redis = await startFor(t, startRedis());
  const registry = {
    'registry.type': 'redis',
    'registry.redis.serverAddr': `127.0.0.1:${redis.port}`,
    'registry.redis.db': 1,
  };
  async function startNode() {
    const node = await verdictFor(t, {
      ...redisProperties(redis),
      ...registry,
      ...LOGIN_PROPERTIES,
      'transport.shutdown.wait': 4,
    });
    await node.program.waitFor(/Registered registry="redis/);
    return node;
  }
  const old = [await startNode(), await startNode()];
  const [client, follower] = await Promise.all([
    clientOf(t, registry),
    clientOf(t, {
      // Under the same name, it could be sent the other's phase two.
      app: 'follower',
      'registry.type': 'raft',
      'registry.raft.serverAddr': `127.0.0.1:${old[0].port}`,
      'registry.raft.username': ACCOUNT.username,
      'registry.raft.password': ACCOUNT.password,
    }),
  ]);
  await checkTcc(follower);

  async function beginOn(node) {
    for (;;) {
      const xid = await client.ask('begin', 600_000);
      if (isFrom(xid, node)) return xid;
      assert.equal(await client.ask('rollback', xid), 'Rollbacked');
    }
  }

  async function checkRollingRestart(t) {
    const load = startLoad(client);
    t.after(load.stop);
    const untilUsed = (node) =>
      until('a node to be used', () => load.xids.some((xid) => isFrom(xid, node)), PATIENCE_MS);
    // Each is begun on a node that then stops, and is committed when both old nodes are gone.
    const straddlers = [];
    for (const node of old) {
      await untilUsed(node);
      const xid = await beginOn(node);
      assert.equal(await client.ask('tcc', xid, 'straddler'), 'true');
      straddlers.push(xid);

      assert.equal(await node.program.stop('SIGTERM'), 0);
      await untilUsed(await startNode());
    }
    await load.stop();

    for (const xid of straddlers) assert.equal(await client.ask('commit', xid), 'Committed');
    await until('phase two to end', async () => (await askRedis(redis, 'KEYS', 'SEATA_GLOBAL_*')) === '');
    for (const xid of straddlers) assert.deepEqual(client.events(xid), ['confirm straddler']);
    for (const [note, answer] of load.answers) {
      const commits = note.startsWith('return');
      assert.match(answer, commits ? /^returned$/ : /^threw (IllegalState|Runtime)Exception/, `${note}: ${answer}`);
      const heard = new Set(client.events(client.events(note)[0]));
      assert.deepEqual([...heard], [`${commits ? 'confirm' : 'cancel'} ${note}`]);
    }
    t.diagnostic(`${load.answers.size} transactions`);
  }

  async function checkFollower() {
    let count = 0;
    let note;
    const commits = async () => {
      note = `followed-${++count}`;
      return (await follower.ask('business', note, 'return')) === 'returned';
    };
    await follower.program.until('a commit', commits, PATIENCE_MS);
    const [xid] = follower.events(note);
    assert.ok(!old.some((node) => isFrom(xid, node)));
    await until('the confirmation', () => follower.events(xid).includes(`confirm ${note}`));
  }

  return { checkRollingRestart, checkFollower };
}
