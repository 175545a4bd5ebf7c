// The flush of one round trip: a node's expectations may be out of date at any moment, and its flushes overlap.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { BranchStatus, BranchType, GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { rowOf } from '#store/rows.js';
import { newBranch, newTransaction, openTransaction, RESOURCE } from '../../support/stores.js';
import { startCommitTrap } from './commit-trap.js';
import { holdersOf, move, onEachServer, take } from './harness.js';

const idsOf = ({ transaction }) => transaction.branches.map(({ branchId }) => branchId);

onEachServer((rig) => {
  test('whatever a peer has changed since, the database corrects what a node expects', async (t) => {
    const db = await rig.emptied();
    const peer = await db.open(t);
    const scenes = {
      async 'a decision'(node, { xid }) {
        await move(peer, xid, TRANSITIONS.timeout);
        assert.equal((await move(node, xid, TRANSITIONS.commit)).status, S.TimeoutRollbacking);
      },
      async 'a decision before a register'(node, { xid }) {
        await move(peer, xid, TRANSITIONS.rollback);
        assert.equal(await take(node, xid, 't:late'), 'closed');
      },
      async 'an end'(node, { xid }) {
        await peer.finish(xid, TRANSITIONS.discardRollback);
        assert.equal(await take(node, xid, 't:late'), 'closed');
      },
      async 'a branch with rows'(node) {
        const { xid } = await openTransaction(node);
        await take(peer, xid, 't:other');
        assert.equal(idsOf(await move(node, xid, TRANSITIONS.commit)).length, 1);
        assert.deepEqual(await holdersOf(peer, 't:other'), []);
      },
      async 'a report'(node, { xid, branchIds }) {
        await peer.reportBranch(xid, branchIds[0], BranchStatus.PhaseOne_Failed, 'd'.repeat(3000));
        const [{ status, applicationData }] = (await move(node, xid, TRANSITIONS.commit)).transaction.branches;
        assert.deepEqual([status, applicationData.length], [BranchStatus.PhaseOne_Failed, 3000]);
      },
      async 'a finished branch'(node, { xid, branchIds }) {
        await peer.finishBranch(xid, branchIds[0]);
        assert.equal(await node.reportBranch(xid, branchIds[0], BranchStatus.PhaseOne_Done, ''), 'no-branch');
      },
      async 'a row that was freed, and taken by a third'(node, { xid }, pk) {
        await peer.unlock(xid, rowOf(RESOURCE, 't', pk));
        const third = await openTransaction(peer, [`t:${pk}`]);
        assert.equal((await node.addBranch(xid, newBranch(node), `t:${pk}`)).lock.xid, third.xid);
      },
      async 'a row that was freed'(node, { xid }, pk) {
        await move(peer, xid, TRANSITIONS.commit);
        assert.equal(await take(node, (await openTransaction(node)).xid, `t:${pk}`), 'added');
      },
    };
    for (const [at, scene] of Object.values(scenes).entries()) {
      // A new node each time: one whose guesses have been wrong stops making them.
      const node = await db.open(t);
      await scene(node, await openTransaction(node, [`t:${at}`]), `${at}`);
      await node.close();
    }
  });

  test('a flush that is held up keeps back what must follow it, and nothing else', async (t) => {
    const db = await rig.emptied();
    const trap = await startCommitTrap(t, db);
    const store = await db.open(t, {}, { url: trap.url });
    const [first, rival] = [await openTransaction(store), await openTransaction(store)];
    const [caught, branch] = [trap.nextCommit(), newBranch(store)];
    const adding = store.addBranch(first.xid, branch, 't:hot');
    const trip = await caught;
    const following = [take(store, rival.xid, 't:hot'), move(store, first.xid, TRANSITIONS.rollback)];
    await openTransaction(store, ['t:unrelated']);
    await openTransaction(store, ['t:other']);
    trap.resume(trip);
    const [kind, moved] = await Promise.all(following);
    assert.deepEqual([(await adding).kind, kind, idsOf(moved)], ['added', 'conflict', [branch.branchId]]);
  });

  test('clean-up that is put aside still goes before a later operation on its transaction', async (t) => {
    const store = await (await rig.emptied()).open(t);
    const { xid } = await openTransaction(store, ['t:1']);
    await move(store, xid, TRANSITIONS.commit);
    assert.deepEqual(await Promise.all([store.finish(xid, TRANSITIONS.committed), store.status(xid)]), [
      true,
      S.Committed,
    ]);
  });

  test('a flush that arrives after its repeat, and after the end of its transaction, changes nothing', async (t) => {
    const db = await rig.emptied();
    const trap = await startCommitTrap(t, db);
    const store = await db.open(t, {}, { url: trap.url });
    const [caught, transaction] = [trap.nextCommit(), newTransaction(store)];
    const beginning = store.begin(transaction);
    const { node, database, bytes } = await caught;
    node.destroy();
    await beginning;
    await move(store, transaction.xid, TRANSITIONS.commit);
    await store.finish(transaction.xid, TRANSITIONS.committed);
    database.write(bytes);
    await once(database, 'data');
    await new Promise((resolve) => database.end().once('close', resolve));
    assert.deepEqual([await db.count('global_table'), await store.status(transaction.xid)], [0, S.Committed]);
  });

  rig.mysqlTest(
    "a row that a lookalike key of another node's covers is not granted by passing over the duplicate",
    async (t) => {
      const db = await rig.emptied();
      const trap = await startCommitTrap(t, db);
      const [store, peer] = [await db.open(t, {}, { url: trap.url }), await db.open(t)];
      const [ours, theirs] = [await openTransaction(store), await openTransaction(peer)];
      // Its own two spellings collide, so the node passes over duplicates. The peer takes the row just before that.
      const caught = trap.next(/INSERT INTO lock_table[^;]*ON DUPLICATE/);
      const taking = take(store, ours.xid, 't:x,X');
      const trip = await caught;
      assert.equal(await take(peer, theirs.xid, 't:x'), 'added');
      trap.resume(trip);
      assert.deepEqual([await taking, await holdersOf(peer, 't:x')], ['conflict', [theirs.xid]]);
    },
  );

  test('ten times the branches in a transaction cost about ten times the traffic', async (t) => {
    const db = await rig.emptied();
    const trap = await startCommitTrap(t, db);
    const store = await db.open(t, {}, { url: trap.url });
    async function bytesFor(count) {
      const before = trap.bytes;
      const { xid } = await openTransaction(store);
      const branches = Array.from({ length: count }, (_, at) =>
        newBranch(store, { type: at % 2 ? BranchType.AT : BranchType.TCC }),
      );
      for (const [at, branch] of branches.entries()) await store.addBranch(xid, branch, at % 2 ? `t:${at}` : '');
      await move(store, xid, TRANSITIONS.rollback);
      for (const { branchId } of branches.reverse()) await store.finishBranch(xid, branchId);
      await store.finish(xid, TRANSITIONS.rolledBack);
      return trap.bytes - before;
    }
    const [few, many] = [await bytesFor(40), await bytesFor(400)];
    assert.ok(many < 13 * few, `${few} bytes, then ${many}`);
  });
});
