// The swap from a Raft cluster as docs/swap.md has it, seen from a stock client that is never restarted.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startJavaTc } from '#bench/rig/coordinators.js';
import { freePort } from '#bench/rig/programs.js';
import { ACCOUNT, http, LOGIN_PROPERTIES, logIn } from '../server/admin/operator.js';
import { verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { firstRaftClient } from './registries.artifacts.js';
import { clientOf } from './registry-clients.js';
import { checkTcc } from './scenarios.js';

const PATIENCE_MS = 180_000;

test("a Raft cluster's client carries on with Verdict on the same ports", { skip: missing('java') }, async (t) => {
  const [port, controlPort] = [await freePort(), await freePort()];
  const raftPort = await freePort();
  const settings = {
    ...LOGIN_PROPERTIES,
    'server.port': controlPort,
    'store.mode': 'raft',
    'server.raftPort': raftPort,
    'server.raft.serverAddr': `127.0.0.1:${raftPort}`,
  };
  const runtimeArgs = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '--add-opens=java.base/java.util=ALL-UNNAMED'];
  const java = await startJavaTc({ port, properties: settings, runtimeArgs });
  t.after(() => java.program.stop());
  const hasLeader = async () => {
    const headers = {
      authorization: (await logIn(controlPort, ACCOUNT, { headers: { 'content-type': 'application/json' } })).body.data,
    };
    return JSON.stringify((await http(controlPort, 'GET', '/metadata/v1/cluster', { headers })).body).includes(
      'LEADER',
    );
  };
  await java.program.until('a leader', () => hasLeader().catch(() => false), 45_000);

  const registry = {
    'registry.type': 'raft',
    'registry.raft.serverAddr': `127.0.0.1:${controlPort}`,
    'registry.raft.username': ACCOUNT.username,
    'registry.raft.password': ACCOUNT.password,
  };
  const newClient = (app) => clientOf(t, { ...registry, app }, { version: '2.0.0', artifacts: firstRaftClient });
  const client = await newClient('running');
  assert.equal(await client.ask('business', 'before', 'return'), 'returned');

  await java.program.stop();
  const node = await verdictFor(t, settings, { port, args: ['-m', 'file'] });
  let count = 0;
  const commits = async () => (await client.ask('business', `after-${++count}`, 'return')) === 'returned';
  await client.program.until('a commit', commits, PATIENCE_MS);
  await checkTcc(client);
  assert.match(node.program.output, /RM register.*running/);

  await checkTcc(await newClient('restarted'));
});
