import assert from 'node:assert/strict';
import { test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { GlobalStatus } from '#codec/enums.js';
import { FrameKind } from '#codec/frame.js';
import { MessageType } from '#codec/messages.js';
import { Requests } from '#server/rpc/requests.js';
import { registerRequest, verdictFor } from '../../support/clients.js';
import { assertLateReaderMissesNothing } from '../../support/late-reader.js';

/** Sends `msgs` merged under the id 1000, and returns the list that the replies arrive in. */
function sendMerged({ wire }, msgs, msgIds) {
  const replies = [];
  wire.onOther = (message, id) => replies.push({ id, ...message });
  wire.write(FrameKind.OneWay, 1000, { type: MessageType.MergedWarpMessage, msgs, msgIds });
  return replies;
}

async function contendedPair(t, version, msgIds) {
  const node = await verdictFor(t, { 'verdict.lock.waitMs': 10_000 });
  const [tm, rm] = [await node.tm(), await node.rm({ version })];
  const [holder, xid] = [await tm.begin(), await tm.begin()];
  await rm.register(holder, { lockKey: 't:hot' });
  const replies = sendMerged(
    rm,
    ['t:hot', 't:free'].map((lockKey) => registerRequest(xid, { lockKey })),
    msgIds,
  );
  await until('the first reply', () => replies.length > 0, 5000);
  await tm.commit(holder);
  return replies;
}

test('from 2.3, merged entries are answered one by one, and a held one delays no other', async (t) => {
  const replies = await contendedPair(t, '2.6.0', [7001, 7002]);
  await until('the second reply', () => replies.length === 2);
  assert.deepEqual(
    replies.map(({ id, type, resultCode }) => [id, type, resultCode]),
    [
      [7002, 12, 1],
      [7001, 12, 1],
    ],
  );
});

test('from 1.5 to 2.2, the same comes as type 121', async (t) => {
  const replies = await contendedPair(t, '1.5.2', [7001, 7002]);
  await until('the second reply', () => replies.length === 2);
  assert.deepEqual(
    replies.map(({ id, type, msgIds }) => [id, type, msgIds]),
    [
      [1000, 121, [7002]],
      [1000, 121, [7001]],
    ],
  );
});

test('before 1.5 there is one reply in request order, so no entry is held', async (t) => {
  const [{ id, type, msgs }] = await contendedPair(t, '1.4.2', []);
  assert.deepEqual(
    [id, type, msgs.map(({ transactionExceptionCode }) => transactionExceptionCode)],
    [1000, 60, [2, 0]],
  );
});

test('before 1.5, a commit that waits on a silent RM does not keep the rest of its merge waiting', async (t) => {
  const node = await verdictFor(t, { 'transport.rpcTcRequestTimeout': 600_000 });
  const [tm, rm] = [await node.tm({ version: '1.4.2' }), await node.rm({ answer: () => 'silent' })];
  const xid = await tm.begin();
  await rm.register(xid, { type: 'TCC' });
  const begin = { type: MessageType.GlobalBeginRequest, timeout: 1000, transactionName: '' };
  const replies = sendMerged(tm, [{ type: MessageType.GlobalCommitRequest, xid, extraData: '' }, begin], []);
  const { msgs } = await until('the reply', () => replies[0]);
  assert.deepEqual([msgs[0].globalStatus, msgs[1].resultCode], [GlobalStatus.Committed, 1]);
});

test('a TM before 1.7 gets no status for a refused commit, unless that is switched off', async (t) => {
  for (const [failOldTms, type] of [
    [true, MessageType.GlobalBeginResponse],
    [false, MessageType.GlobalCommitResponse],
  ]) {
    const tm = await (await verdictFor(t, { 'verdict.rpc.failOldTms': failOldTms })).tm({ version: '1.6.1' });
    const xid = await tm.begin();
    await tm.rollback(xid);
    assert.equal((await tm.wire.request({ type: MessageType.GlobalCommitRequest, xid, extraData: '' })).type, type);
  }
});

test('a branch goes to its own connection, else its application, else (AT only) any that has the resource', async (t) => {
  const node = await verdictFor(t);
  const tm = await node.tm();
  const [own, sibling] = [await node.rm({ applicationId: 'a:b' }), await node.rm({ applicationId: 'a:b' })];
  const foreign = await node.rm({ applicationId: 'a' });
  const xids = [];
  for (const type of ['TCC', 'TCC', 'TCC', 'AT']) await own.register(xids[xids.push(await tm.begin()) - 1], { type });
  const leave = async (rm, count) => {
    await rm.wire.close();
    await node.program.until('the disconnect', () => node.program.output.split('disconnected').length > count);
  };
  await tm.rollback(xids[0]);
  await leave(own, 1);
  await tm.rollback(xids[1]);
  await leave(sibling, 2);
  assert.deepEqual([await tm.rollback(xids[2]), await tm.rollback(xids[3])], ['RollbackRetrying', 'Rollbacked']);
  assert.deepEqual(
    [own, sibling, foreign].map(({ calls }) => calls.map(({ xid }) => xids.indexOf(xid))),
    [[0], [1], [3]],
  );
});

test('a phase-two answer counts only from a client of that resource, about that branch', async (t) => {
  const node = await verdictFor(t, { 'transport.rpcTcRequestTimeout': 1000 });
  const [tm, rm] = [await node.tm(), await node.rm({ answer: () => 'silent' })];
  const outsider = await node.rm({ applicationId: 'outsider', resources: ['elsewhere'] });
  const xid = await tm.begin();
  await rm.register(xid, { type: 'TCC' });
  const commit = tm.commit(xid);
  const call = await until('the call', () => rm.calls[0]);
  outsider.wire.answer(call, call.id, 5);
  rm.wire.answer({ ...call, branchId: 1n }, call.id, 5);
  assert.equal(await commit, 'CommitRetrying');
});

test('undo-log deletion goes to one RM of each resource that can decode it', async (t) => {
  const node = await verdictFor(t, { 'server.undo.logDeletePeriod': 100 });
  const received = [];
  for (const version of ['0.7.1', '1.4.2']) {
    const { wire } = await node.rm({ version, applicationId: version });
    wire.onOther = ({ type, resourceId, saveDays }) => received.push([version, type, resourceId, saveDays]);
  }
  assert.deepEqual(await until('the request', () => received[0]), ['1.4.2', 111, 'db', 7]);
});

test('a processor that throws at once fails its request, and gives back its place in the pool', async () => {
  const failing = {
    start() {
      throw new Error('the store has not granted more ids');
    },
    failed: ({ reason }) => reason,
  };
  const requests = new Requests(new Map([[MessageType.BranchRegisterRequest, failing]]), { summarise() {} });
  const reply = await new Promise((resolve) => {
    const connection = { reply: (...idAndResponse) => resolve(idAndResponse) };
    requests.accept({ connection }, 7, registerRequest('xid'), 100);
  });
  assert.deepEqual(reply, [7, 'the store is unavailable']);
  assert.deepEqual([requests.pool.running, requests.unanswered], [0, 0]);
});

test('replies that wait for a late reader are not overwritten', async (t) => {
  const node = await verdictFor(t);
  await assertLateReaderMissesNothing((await node.tm()).wire);
});
