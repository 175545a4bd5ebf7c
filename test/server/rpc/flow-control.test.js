import assert from 'node:assert/strict';
import { test } from 'node:test';
import { CallQueues } from '#server/rpc/call-queues.js';
import { CALLS_QUEUED_MAX, CALLS_QUEUED_PER_QUEUE_MAX } from '#server/rpc/limits.js';
import { startNode, times } from './harness.js';

/** A node with `count` commits that wait for their RM. */
async function withBacklog(count) {
  const node = await startNode();
  const gone = node.rm();
  const xids = await times(count, () => node.open(gone));
  gone.leave();
  await Promise.all(xids.map(node.commit));
  return { ...node, xids, left: () => node.coordinator.load.inPhaseTwo };
}

const perSecond = (rate) => ({ threads: rate / 10, workMs: 100 });

test('9,000 commits drain at the 200 a second of their RM, each with one call, while new ones go first', async () => {
  const node = await withBacklog(9000);
  const rm = node.rm(perSecond(200));
  for (let turn = 0; turn < 47; turn++) {
    assert.equal(await node.within(1000, node.commit(await node.open(rm))), 'Committed', `after ${turn} s`);
  }
  assert.deepEqual([node.left(), rm.calls.length], [0, 9047]);
});

for (const [name, behaviour, count, ms] of [
  ['takes 2 s a call, but any number at once', { workMs: 2000 }, 3000, 26_000],
  ['does five calls a second', { threads: 1, workMs: 200 }, 200, 41_000],
  ['is too slow to answer even its first window in time', { threads: 1, workMs: 1000 }, 60, 61_000],
  ['answers at once', {}, 5000, 400],
]) {
  test(`a backlog drains at the pace of an RM that ${name}`, async () => {
    const node = await withBacklog(count);
    const rm = node.rm(behaviour);
    await node.clock.advance(ms);
    assert.deepEqual([node.left(), rm.calls.length], [0, count]);
  });
}

test('an answer that comes after its call timed out still counts', async () => {
  const node = await withBacklog(1);
  node.rm({ workMs: 40_000 });
  await node.clock.advance(90_000);
  assert.equal(await node.status(node.xids[0]), 'Committed');
});

test('the window follows an RM that slows down', async () => {
  const node = await withBacklog(5000);
  const rm = node.rm(perSecond(1000));
  await node.clock.advance(3000);
  rm.threads = 10;
  await node.clock.advance(8000);
  assert.equal(await node.within(1000, node.commit(await node.open(rm))), 'Committed');
  await node.clock.advance(13_000);
  assert.deepEqual([node.left(), rm.calls.length], [0, 5001]);
});

test('a flood of waiting TMs is answered in time, and no call is repeated', async () => {
  const node = await startNode();
  const rm = node.rm(perSecond(200));
  const xids = await times(5000, () => node.open(rm));
  const replies = await node.within(16_000, Promise.all(xids.map(node.commit)));
  assert.deepEqual(new Set(replies), new Set(['Committed', 'CommitRetrying']));
  await node.clock.advance(15_000);
  assert.deepEqual([node.coordinator.load.inPhaseTwo, rm.calls.length], [0, 5000]);
});

test('instances that connect later share a backlog by their speed', async () => {
  const node = await withBacklog(3000);
  const slow = node.rm({ host: '10.0.0.2', ...perSecond(100) });
  await node.clock.advance(1000);
  const quick = node.rm({ host: '10.0.0.3', ...perSecond(400) });
  await node.clock.advance(7000);
  assert.deepEqual([node.left(), slow.calls.length + quick.calls.length], [0, 3000]);
});

test('calls that wait for an RM that leaves go to another', async () => {
  const node = await withBacklog(500);
  const [first, second] = [node.rm({ answer: () => 'silent' }), node.rm({ host: '10.0.0.2' })];
  await node.clock.advance(100);
  first.leave();
  await node.clock.advance(300);
  assert.equal(second.calls.length, 500 - first.calls.length);
});

test('behind an RM that answers nothing, every transaction soon has a reason, at few calls', async () => {
  const node = await withBacklog(500);
  const rm = node.rm({ answer: () => 'silent' });
  await node.clock.advance(16_000);
  for (const xid of node.xids) {
    assert.match(node.coordinator.operator.progressOf(xid).obstacles[0].reason, /not answer/);
  }
  assert.equal(rm.calls.length, 32);
  rm.answer = () => {};
  await node.clock.advance(11_000);
  assert.equal(node.left(), 0);
});

test('branches that never get an answer hold up no other', async () => {
  const node = await startNode();
  const rm = node.rm();
  const stuck = new Set(await times(300, () => node.open(rm)));
  const failsOnce = await node.open(rm);
  rm.answer = ({ xid }) => {
    if (xid === failsOnce && rm.calls.filter((call) => call.xid === xid).length === 1) {
      return 'PhaseTwo_CommitFailed_Retryable';
    }
    return stuck.has(xid) ? 'silent' : undefined;
  };
  for (const xid of stuck) void node.commit(xid);
  await node.clock.advance(20_000);
  const xids = [failsOnce, await node.open(rm), await node.open(rm, 'AT')];
  await node.within(1500, Promise.all(xids.map(node.commit)));
  assert.deepEqual(await Promise.all(xids.map(node.status)), ['Committed', 'Committed', 'Committed']);
});

test('a call that is withdrawn while it waits is never sent', async () => {
  const node = await withBacklog(100);
  const rm = node.rm({ threads: 1, workMs: 25 });
  await node.clock.advance(50);
  const last = node.xids.at(-1);
  await node.coordinator.operator.stop(last);
  await node.clock.advance(5000);
  assert.deepEqual([rm.calls.length, rm.calls.some(({ xid }) => xid === last)], [99, false]);
});

test('queues are bounded, each and together, and keep their order', () => {
  const queues = new CallQueues();
  const windows = Array.from({ length: 7 }, (_, serial) => ({ rm: { serial }, kind: 'retry' }));
  const accepted = windows.map((window, at) => {
    let count = 0;
    while (queues.add({ xid: `${at}:${count}` }, [window])) count++;
    return count;
  });
  assert.deepEqual([accepted[0], accepted[6], queues.size], [CALLS_QUEUED_PER_QUEUE_MAX, 0, CALLS_QUEUED_MAX]);
  queues.takeOfTransaction('0:1');
  assert.deepEqual([queues.takeNext(windows[0]), queues.takeNext(windows[0])], [{ xid: '0:0' }, { xid: '0:2' }]);
});
