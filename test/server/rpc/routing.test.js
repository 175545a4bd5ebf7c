import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { splitResourceIds } from '#server/rpc/resource-lists.js';
import { verdictFor } from '../../support/clients.js';
import { startNode, times } from './harness.js';

const counts = (...rms) => rms.map(({ calls }) => calls.length);
const onHost = (number, options) => ({ host: `10.0.0.${number}`, ...options });
const FAILING = { answer: () => 'PhaseTwo_CommitFailed_Retryable' };
const ORDER = { app: 'order', resources: 'order-db' };
const owning = (app) => ({ app, resources: 'debit' });

describe('a branch that a Dubbo consumer registers', () => {
  test("goes to the provider's instances", async () => {
    const node = await startNode();
    const [order, ...accounts] = [ORDER, owning('account'), owning('account')].map(node.rm);
    const xids = await times(10, () => node.open(order, 'TCC', 'debit'));
    assert.deepEqual(new Set(await node.within(100, Promise.all(xids.map(node.commit)))), new Set(['Committed']));
    assert.deepEqual(counts(order, ...accounts), [0, 5, 5]);
  });

  test("stays the provider's across a restart, whoever is back first", async () => {
    const before = await startNode();
    before.rm(owning('account'));
    const xid = await before.open(before.rm(ORDER), 'TCC', 'debit');
    const node = await before.restart();
    const namesake = node.rm(owning('billing'));
    assert.equal(await node.within(60_000, node.commit(xid)), 'CommitRetrying');
    const account = node.rm(owning('account'));
    await node.clock.advance(100);
    assert.deepEqual([await node.status(xid), ...counts(namesake, account)], ['Committed', 0, 1]);
  });

  test('finds a provider that only another node has', async () => {
    const node = await startNode({ shared: true });
    const peer = await startNode({ peer: node });
    const [order, account] = [node.rm(ORDER), peer.rm(owning('account'))];
    const xid = await node.open(order, 'TCC', 'debit');
    assert.equal(await node.within(5000, node.rollback(xid)), 'RollbackRetrying');
    assert.deepEqual([await node.status(xid), ...counts(order, account)], ['Rollbacked', 0, 1]);
  });

  test('keeps to one application when several have the resource', async () => {
    const node = await startNode();
    const rms = [owning('billing'), { ...owning('account'), ...FAILING }].map(node.rm);
    await node.within(4000, node.commit(await node.open(node.rm(ORDER), 'TCC', 'debit')));
    assert.deepEqual(counts(...rms), [0, 3]);
  });

  test('and that was stored as its own goes to the provider once the consumer has settled without it', async () => {
    for (const [version, calls] of [
      ['1.4.2', 1],
      ['2.1.0', 0],
    ]) {
      const before = await startNode();
      const xid = await before.open(before.rm(owning('order')), 'TCC', 'debit');
      const node = await before.restart();
      const [, account] = [{ ...ORDER, version }, owning('account')].map(node.rm);
      await node.within(29_000, node.commit(xid));
      assert.deepEqual(counts(account), [0]);
      await node.clock.advance(12_000);
      assert.deepEqual(counts(account), [calls], version);
    }
  });
});

describe('two applications that each own a resource of one name stay apart', () => {
  async function assertWaitsForOwner(node, xid, connectOwner) {
    const account = node.rm(owning('account'));
    assert.equal(await node.within(120_000, node.commit(xid)), 'CommitRetrying');
    const order = connectOwner();
    await node.clock.advance(5000);
    assert.deepEqual([await node.status(xid), ...counts(account, order)], ['Committed', 0, 1]);
  }

  for (const type of ['TCC', 'XA']) {
    test(`${type}: after a restart, when only the other has reconnected`, async () => {
      const before = await startNode();
      const xid = await before.open(before.rm(owning('order')), type, 'debit');
      const node = await before.restart();
      await assertWaitsForOwner(node, xid, () => node.rm(owning('order')));
    });
  }

  test('on a node that the owner never connected to', async () => {
    const node = await startNode({ shared: true });
    const peer = await startNode({ peer: node });
    const order = peer.rm(owning('order'));
    const xid = await peer.open(order, 'TCC', 'debit');
    order.leave();
    await assertWaitsForOwner(node, xid, () => peer.rm(owning('order')));
  });

  test('while the owner starts again, and is slow to register the resource', async () => {
    const node = await startNode();
    const order = node.rm(owning('order'));
    const xid = await node.open(order, 'TCC', 'debit');
    order.leave();
    const starting = node.rm(ORDER);
    await assertWaitsForOwner(node, xid, () => starting.add('debit') && starting);
  });

  test('when a branch comes just after its RM has unregistered', async () => {
    const node = await startNode();
    const [order] = [owning('order'), owning('billing')].map(node.rm);
    node.clients.removeResources(order.client, 'debit');
    await assertWaitsForOwner(node, await node.open(order, 'TCC', 'debit'), () => node.rm(owning('order')));
  });
});

describe('a process at the same address that never registered the resource', () => {
  async function withOwnerAway(type, answer) {
    const node = await startNode();
    const [other, owner] = [node.rm({ resources: 'elsewhere', answer }), node.rm()];
    const xid = await node.open(owner, type);
    owner.leave();
    return { node, other, xid };
  }

  for (const [decision, answer, outcome] of [
    ['commit', 'PhaseTwo_CommitFailed_Unretryable', 'Committed'],
    ['rollback', 'PhaseTwo_RollbackFailed_Unretryable', 'Rollbacked'],
    ['commit', 'PhaseTwo_CommitFailed_XAER_NOTA_Retryable', 'Committed'],
    ['commit', 'silent', 'Committed'],
  ]) {
    test(`does not end a ${decision} with ${answer}, nor delay the owner`, async () => {
      const { node, other, xid } = await withOwnerAway('XA', () => answer);
      await node.within(3500, node[decision](xid));
      assert.ok(other.calls.length > 0);
      const owner = node.rm();
      await node.clock.advance(1000);
      assert.deepEqual([await node.status(xid), ...counts(owner)], [outcome, 1]);
    });
  }

  test('is not sent an AT commit, which it would confirm unseen', async () => {
    const { node, other, xid } = await withOwnerAway('AT');
    await node.within(5000, node.commit(xid));
    assert.deepEqual([await node.status(xid), ...counts(other)], ['AsyncCommitting', 0]);
  });

  test('finishes the branch if it does have the resource', async () => {
    const { node, xid } = await withOwnerAway('TCC');
    assert.equal(await node.within(100, node.commit(xid)), 'Committed');
  });
});

test("the owner's own failure is final, and names it", async () => {
  const node = await startNode();
  const owner = node.rm({ answer: () => 'PhaseTwo_CommitFailed_Unretryable' });
  const xid = await node.open(owner, 'XA');
  const answer = node.calls.call('commit', xid, (await node.store.read(xid)).transaction.branches[0]);
  assert.equal(await node.within(100, node.commit(xid)), 'CommitFailed');
  assert.equal((await answer).rm, owner.client.clientId);
});

describe('among instances', () => {
  test('each branch is retried on every one in turn, whatever the others do', async () => {
    const node = await startNode();
    const rms = [onHost(1, FAILING), onHost(2), onHost(3, FAILING)].map(node.rm);
    const xids = await times(9, (at) => node.open(rms[at % 2 === 0 ? 0 : 2]));
    await node.within(3500, Promise.all(xids.map(node.commit)));
    assert.deepEqual(new Set(await Promise.all(xids.map(node.status))), new Set(['Committed']));
  });

  test('the turns go round when all of them fail', async () => {
    const node = await startNode();
    const rms = [1, 1, 2].map((host) => node.rm(onHost(host, FAILING)));
    await node.within(56_000, node.commit(await node.open(rms[0])));
    assert.deepEqual(counts(...rms), [3, 3, 3]);
  });

  test('a silent one is passed over', async () => {
    const node = await startNode();
    const rms = [onHost(1, { answer: () => 'silent' }), onHost(2)].map(node.rm);
    const xid = await node.open(rms[0]);
    await node.within(17_000, node.commit(xid));
    assert.deepEqual([await node.status(xid), ...counts(...rms)], ['Committed', 1, 1]);
  });

  test('orphaned work is spread, whether it comes at once or one by one', async () => {
    const node = await startNode();
    const gone = node.rm(onHost(9));
    const xids = await times(310, () => node.open(gone));
    gone.leave();
    const rms = [1, 2, 3, 4, 5].map((host) => node.rm(onHost(host)));
    await node.within(100, Promise.all(xids.slice(10).map(node.commit)));
    for (const xid of xids.slice(0, 10)) await node.within(50, node.commit(xid));
    assert.deepEqual(counts(...rms), [62, 62, 62, 62, 62]);
  });

  test('XAER_NOTA from one does not count while the one that prepared the branch is there', async () => {
    const node = await startNode();
    const [holder, other] = [FAILING, { answer: () => 'PhaseTwo_CommitFailed_XAER_NOTA_Retryable' }].map(node.rm);
    const xid = await node.open(holder, 'XA');
    await node.within(100, node.commit(xid));
    node.clock.wallOffsetMs += 86_400_000;
    await node.clock.advance(20_000);
    assert.deepEqual([await node.status(xid), other.calls.length > 0], ['CommitRetrying', true]);
  });
});

describe('resource ids with commas', () => {
  const BALANCED = 'jdbc:mysql:loadbalance://east:3306,west:3306/parts';
  const IDS = [
    BALANCED,
    'jdbc:mysql://east,west/parts',
    'jdbc:mysql://[fd00::1]:3306,[fd00::2]:3306/parts',
    'jdbc:mysql://(host=east,port=3306),(host=west,port=3306)/parts',
    'jdbc:postgresql://db:5432/parts?currentSchema=a,b',
    'debit,,v2,',
    'shop,eu#default_tx_group',
  ];

  test('a list is split at commas, but not between the hosts of a URL', () => {
    const ids = ['a', BALANCED, 'jdbc:mysql://db:3306', 'pay/v1', 'jdbc:sqlserver://db:1433;databaseName=x', 'b'];
    assert.deepEqual(splitResourceIds(ids.join()), ids);
  });

  for (const id of IDS) {
    test(`${id} finds its RM, before and after a restart, until it is unregistered`, async () => {
      const before = await startNode();
      const first = before.rm({ resources: id });
      const xids = await times(3, () => before.open(first, 'TCC', id));
      assert.equal(await before.within(100, before.rollback(xids[0])), 'Rollbacked');

      const node = await before.restart();
      const lookalike = node.rm(onHost(2, { resources: `${id.split(',').reverse().join('x,')},x${id}` }));
      await node.within(100, node.rollback(xids[1]));
      const rm = node.rm({ resources: `a,${id},b` });
      await node.clock.advance(100);
      assert.equal(await node.status(xids[1]), 'Rollbacked');

      assert.equal(node.clients.removeResources(rm.client, `b,${id}`), true);
      assert.equal(await node.within(100, node.rollback(xids[2])), 'RollbackRetrying');
      assert.deepEqual(counts(lookalike, rm), [0, 1]);
    });
  }

  test('one that was unregistered before any branch named it is not found', async () => {
    const node = await startNode();
    const rm = node.rm({ resources: 'a,b,c' });
    node.clients.removeResources(rm.client, 'a,b');
    assert.deepEqual(node.clients.thatHave('a,b'), []);
  });

  test('at the wire, such a branch is rolled back, and its undo logs are purged by the whole id', async (t) => {
    const node = await verdictFor(t, { 'server.undo.logDeletePeriod': 100 });
    const [tm, rm] = [await node.tm(), await node.rm({ resources: [BALANCED, 'db'] })];
    const purged = new Set();
    rm.wire.onOther = ({ resourceId }) => purged.add(resourceId);
    const xid = await tm.begin();
    await rm.register(xid, { lockKey: 't:1' });
    assert.equal(await tm.rollback(xid), 'Rollbacked');
    await until('the purge', () => purged.has('db'));
    assert.deepEqual([...purged].sort(), ['db', BALANCED]);
  });
});
