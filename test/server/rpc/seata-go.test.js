// seata-go's ways at the wire level, taken from its source. No test runs the client itself.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { FrameKind } from '#codec/frame.js';
import { MessageType } from '#codec/messages.js';
import { SEATA_GO } from '#server/rpc/client-profile.js';
import { startBackend } from '../../faults/backends.js';
import { startCluster } from '../../faults/cluster.js';
import { registerRequest, Tm, verdictFor } from '../../support/clients.js';
import { frameAround, hex } from '../../support/frames.js';
import { missing } from '../../support/needs.js';
import { startNode } from './harness.js';
import { bodyOf, identity, rawPeer } from './raw-peer.js';

const frameOf = (message, options) => frameAround(bodyOf(message), options);
const AS_TM = frameOf({ type: MessageType.RegisterTMRequest, ...identity('1.1.0') }, { kind: FrameKind.OneWay });
const AS_RM = frameOf({ type: MessageType.RegisterRMRequest, ...identity('1.5.2'), resourceIds: 'db' });
const PING = frameAround(hex(''), { id: 7, kind: FrameKind.Ping });
const PONG = frameAround(hex(''), { id: 0, kind: FrameKind.Pong });
const commitOf = (xid) => frameOf({ type: MessageType.GlobalCommitRequest, xid, extraData: '' });

async function goClient(t, node, ...registrations) {
  const peer = await rawPeer(t, node.port);
  for (const registration of registrations) assert.equal((await peer.ask(registration))[18], 1);
  return peer;
}

/** The answer to a call, with `outcome` in front of its xid and branch id. */
function answerTo(call, outcome, status) {
  const branch = call.subarray(18, 20 + call.readInt16BE(18) + 8);
  const body = Buffer.concat([Buffer.of(0, call[17] + 1), hex(outcome), branch, Buffer.of(status)]);
  return frameAround(body, { id: call.readInt32BE(12), kind: FrameKind.Response });
}

async function answerRollback(peer, outcome, status) {
  const call = await peer.next();
  assert.equal(call.readInt16BE(16), MessageType.BranchRollbackRequest);
  peer.socket.write(answerTo(call, outcome, status));
}

test('one connection is TM and RM, whichever registers first, with negative ids and short failure texts', async (t) => {
  const node = await verdictFor(t);
  const tm = await node.tm();
  for (const order of [
    [AS_TM, AS_RM],
    [AS_RM, AS_TM],
  ]) {
    const peer = await goClient(t, node, ...order);
    const begin = { type: MessageType.GlobalBeginRequest, timeout: 60_000, transactionName: 'go' };
    const begun = await peer.ask(frameOf(begin, { id: -(2 ** 31) }));
    assert.equal(begun.readInt32BE(12), -(2 ** 31));
    const xid = begun.toString('utf8', 22, 22 + begun.readInt16BE(20));
    assert.equal((await peer.ask(frameOf(registerRequest(xid, { type: 'TCC' }))))[18], 1);

    const report = { xid, branchId: 1n, status: 2, resourceId: '', applicationData: '', branchType: 1 };
    const refusal = await peer.ask(frameOf({ type: MessageType.BranchReportRequest, ...report }));
    assert.deepEqual([refusal[18], refusal[19], refusal.at(-1)], [0, refusal.length - 21, 9]);

    const rollback = tm.rollback(xid);
    await answerRollback(peer, '00 04 6f6f7073 00', 10);
    assert.equal(await rollback, 'RollbackFailed');
    await node.program.waitFor(new RegExp(`${xid}.*oops`));
    peer.socket.destroy();
  }
});

test('a pong has an id that no request has, and nothing comes that would make it panic', async (t) => {
  const node = await verdictFor(t, { 'server.undo.logDeletePeriod': 50 });
  const tm = await node.tm();
  const xid = await tm.begin();
  await tm.rollback(xid);
  for (const registrations of [[AS_TM], [AS_RM], [AS_TM, AS_RM]]) {
    const peer = await goClient(t, node, ...registrations.slice(0, 1));
    if (registrations.length > 1) await peer.ask(AS_RM);
    peer.socket.write(commitOf(xid));
    // The store answers in order, so the commit has been refused once a later begin is answered.
    await tm.status(xid);
    await tm.begin();
    peer.socket.write(PING);
    let frame = await peer.next();
    // Until it has registered as a TM, it may be Java, which does read a request to delete undo logs.
    while (!registrations.includes(AS_TM) && frame[17] === MessageType.UndoLogDeleteRequest) frame = await peer.next();
    assert.deepEqual(frame, PONG);
    peer.socket.destroy();
  }
});

test('after a reconnect it is called for resources that it does not register again', async (t) => {
  const node = await verdictFor(t);
  const xid = await (await node.tm()).begin();
  await (await goClient(t, node, AS_TM, AS_RM)).ask(frameOf(registerRequest(xid, { type: 'TCC' })));
  await node.restart();
  const [tm, peer] = [await node.tm(), await goClient(t, node, AS_TM)];
  await goClient(t, node, frameOf({ type: MessageType.RegisterTMRequest, ...identity('1.1.0', 'another') }));
  const rollback = tm.rollback(xid);
  await answerRollback(peer, '01 00', 8);
  assert.equal(await rollback, 'Rollbacked');

  // A resource that it has used is its own, so it serves the AT branches of other applications too.
  const [next, other] = [await tm.begin(), await node.rm({ applicationId: 'other' })];
  await peer.ask(frameOf(registerRequest(await tm.begin())));
  await other.register(next);
  await other.wire.close();
  await node.program.waitFor(/disconnected client=other/);
  const second = tm.rollback(next);
  await answerRollback(peer, '01 00', 8);
  assert.equal(await second, 'Rollbacked');
});

test('a Java TM of the same version is told apart when it merges', async (t) => {
  const node = await verdictFor(t);
  const [tm, rm, peer] = [await node.tm(), await node.rm(), await goClient(t, node, AS_TM)];
  const xid = await tm.begin();
  await rm.register(xid, { type: 'TCC' });
  await rm.wire.close();
  await node.program.waitFor(/disconnected/);
  const msgs = [{ type: MessageType.GlobalCommitRequest, xid: '127.0.0.1:1:1', extraData: '' }];
  const reply = await peer.ask(frameOf({ type: MessageType.MergedWarpMessage, msgs, msgIds: [] }));
  assert.equal(reply.readInt16BE(24), MessageType.GlobalBeginResponse);
  assert.equal(await tm.rollback(xid), 'RollbackRetrying');
  await node.program.waitFor(/no suitable RM/);
});

test('its connections are reset, so that it dials again, and those of Java are closed in good order', async (t) => {
  const node = await verdictFor(t);
  const endOf = ({ socket }) =>
    once(socket, 'end').then(
      () => 'closed',
      ({ code }) => code,
    );
  const unregistered = await rawPeer(t, node.port);
  const asJava = frameOf({ type: MessageType.RegisterTMRequest, ...identity('2.0.0') });
  const peers = await Promise.all([AS_TM, AS_RM, asJava].map((registration) => goClient(t, node, registration)));
  const ends = [unregistered, ...peers].map(endOf);
  unregistered.socket.write(commitOf('127.0.0.1:1:1'));
  await unregistered.closed;
  await node.program.stop('SIGTERM');
  assert.deepEqual(await Promise.all(ends), ['ECONNRESET', 'ECONNRESET', 'ECONNRESET', 'closed']);
});

test('on two nodes, whichever gets its registrations and answers, each commit takes one call', {
  skip: missing('redis'),
}, async (t) => {
  const backend = await startBackend('redis');
  t.after(() => backend.service.stop());
  const { properties } = await backend.newSpace();
  const cluster = await startCluster(2, { ...properties, 'transport.rpcTcRequestTimeout': 600_000 });
  t.after(cluster.stop);
  // The second node has heard only of another resource.
  const other = frameOf({ type: MessageType.RegisterRMRequest, ...identity('1.5.2'), resourceIds: 'x' }, { id: 3 });
  const peers = [await goClient(t, cluster.nodes[0], AS_TM, AS_RM), await goClient(t, cluster.nodes[1], other)];
  const tms = await Promise.all(cluster.ports.map((port) => Tm.connect(port)));
  for (const [called, answered] of [
    [0, 1],
    [1, 0],
    [1, 1],
  ]) {
    const xid = await tms[called].begin();
    assert.equal((await peers[called].ask(frameOf(registerRequest(xid, { type: 'TCC' }))))[17], 12);
    const commit = tms[called].commit(xid);
    const call = await peers[called].next();
    assert.ok(call.readInt32BE(12) >= 2 ** 29, 'the id of a call is none that its own requests have');
    peers[answered].socket.write(answerTo(call, '01 00', 5));
    assert.equal(await commit, 'Committed');
  }
});

/** A call that the first of two nodes has made, and a way to answer it at the second. */
async function withCallOnOtherNode(decision) {
  const node = await startNode({ shared: true });
  const peer = await startNode({ peer: node });
  // This store has no leases, which would keep the peer from making calls of its own.
  peer.coordinator.stop();
  const [rm, twin] = [node, peer].map(({ rm }) => rm({ profile: SEATA_GO, answer: () => 'silent' }));
  const xid = await node.open(rm);
  const reply = node[decision](xid);
  await node.clock.advance(5000);
  return { node, peer, rm, twin, xid, reply, call: rm.calls[0] };
}

test('an answer that reaches another node ends a slow call within half a second', async () => {
  const { node, rm, twin, reply, call } = await withCallOnOtherNode('rollback');
  twin.reply(call);
  assert.equal(await node.within(500, reply), 'Rollbacked');
  assert.deepEqual([rm.calls.length, twin.calls.length], [1, 0]);
});

test('another node takes only "done", for the decision made, from a client that could have been called', async () => {
  const { node, peer, rm, twin, xid, call } = await withCallOnOtherNode('commit');
  const undecided = await node.open(rm);
  const branchesOf = async (one) => (await node.store.read(one)).transaction.branches;
  twin.reply(call, 'PhaseTwo_CommitFailed_Unretryable');
  twin.reply(call, 'PhaseTwo_Rollbacked');
  twin.reply({ ...call, type: MessageType.BranchRollbackRequest });
  twin.reply({ ...call, xid: undecided, branchId: (await branchesOf(undecided))[0].branchId });
  peer.rm({ app: 'namesake', profile: SEATA_GO }).reply(call);
  await node.clock.advance(1000);
  assert.deepEqual(
    [await node.status(xid), (await branchesOf(xid)).length, (await branchesOf(undecided)).length],
    ['Committing', 1, 1],
  );
});
