// seata-go's ways at the wire level, taken from its source. No test runs the client itself.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FrameKind } from '#codec/frame.js';
import { MessageType } from '#codec/messages.js';
import { registerRequest, verdictFor } from '../../support/clients.js';
import { frameAround, hex } from '../../support/frames.js';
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

/** Takes a rollback call, and answers with `outcome` in front of its xid and branch id. */
async function answerRollback(peer, outcome, status) {
  const call = await peer.next();
  assert.equal(call.readInt16BE(16), MessageType.BranchRollbackRequest);
  const branch = call.subarray(18, 20 + call.readInt16BE(18) + 8);
  const body = Buffer.concat([hex(`0006 ${outcome}`), branch, Buffer.of(status)]);
  peer.socket.write(frameAround(body, { id: call.readInt32BE(12), kind: FrameKind.Response }));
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
