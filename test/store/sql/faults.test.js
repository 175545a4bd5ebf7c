import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '#bench/rig/programs.js';
import { GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { Load } from '#server/tools/load.js';
import { VERDICT_TABLES } from '#store/sql/tables.js';
import { verdictFor } from '../../support/clients.js';
import { newBranch, newTransaction, openTransaction, RESOURCE, recordingLog } from '../../support/stores.js';
import { startCommitTrap } from './commit-trap.js';
import { holdersOf, move, onEachServer, outsider, take } from './harness.js';

onEachServer((rig) => {
  const mishaps = {
    async 'whose reply is lost'({ node, database, bytes }) {
      database.write(bytes);
      await once(database, 'data');
      node.destroy();
    },
    async 'that arrives after its repeat has begun'({ node, database, bytes }) {
      node.destroy();
      await sleep(400);
      database.write(bytes);
    },
    'that never arrives'({ node, database }) {
      node.destroy();
      database.destroy();
    },
  };
  for (const [name, mishap] of Object.entries(mishaps)) {
    test(`a commit ${name} takes effect once`, async (t) => {
      const db = await rig.emptied();
      const trap = await startCommitTrap(t, db);
      const store = await db.open(t, {}, { url: trap.url });
      const [deciding, ending] = [await openTransaction(store, ['t:1']), await openTransaction(store)];
      await move(store, ending.xid, TRANSITIONS.commit);
      const [next, branch] = [newTransaction(store), newBranch(store)];
      const [, , decision, added] = await Promise.all([
        trap.nextCommit().then(mishap),
        store.begin(next),
        move(store, deciding.xid, TRANSITIONS.commit),
        store.addBranch(next.xid, branch, 't:1'),
        store.finish(ending.xid, TRANSITIONS.committed),
      ]);
      assert.deepEqual([decision.status, decision.transaction.branches.length, added.kind], [S.Committing, 1, 'added']);
      assert.deepEqual((await store.read(next.xid)).transaction.branches, [branch]);
      assert.deepEqual(
        [await holdersOf(store, 't:1'), (await store.read(ending.xid)).status],
        [[next.xid], S.Committed],
      );
      assert.equal(await db.count(VERDICT_TABLES.outcome), 1);
    });
  }

  test('a node that is cut off in a flush holds up no peer for long, and finds out by itself', async (t) => {
    const db = await rig.emptied();
    const trap = await startCommitTrap(t, db);
    const log = recordingLog();
    const [cutOff, peer] = [await db.open(t, { log }, { url: trap.url }), await db.open(t)];
    const { xid } = await openTransaction(cutOff, ['t:1']);
    const caught = trap.nextCommit();
    const commit = move(cutOff, xid, TRANSITIONS.commit);
    const { node, database, bytes } = await caught;
    assert.equal((await move(peer, xid, TRANSITIONS.rollback)).moved, true);
    assert.equal(node.destroyed, false, 'the database let go before the node did');
    database.write(bytes);
    assert.equal((await commit).status, S.Rollbacking);
    assert.match(log.lines[0].cause, /did not answer in 6 s/);
    assert.deepEqual(await holdersOf(peer, 't:1'), [xid]);
  });

  test('a row that an outsider holds fails only the operations that need it', async (t) => {
    const db = await rig.emptied();
    const store = await db.open(t);
    const [held, ...others] = await Promise.all([1, 2, 3].map((pk) => openTransaction(store, [`t:${pk}`])));
    const admin = await outsider(t, db);
    await admin.run([
      'BEGIN',
      `SELECT 1 FROM global_table WHERE xid = '${held.xid}' FOR UPDATE`,
      `SELECT 1 FROM branch_table WHERE branch_id = ${held.branchIds[0]} FOR UPDATE`,
      `SELECT 1 FROM lock_table WHERE row_key = '${RESOURCE}^^^t^^^1' FOR UPDATE`,
    ]);
    const results = await Promise.allSettled(
      [others[0], held, others[1]].map(({ xid }) => move(store, xid, TRANSITIONS.commit)),
    );
    assert.deepEqual(
      results.map(({ value }) => value?.moved),
      [true, undefined, true],
    );
    // A statement that scanned these small tables would run into the outsider's rows.
    assert.deepEqual(await Promise.all(others.map(({ xid }) => store.finish(xid, TRANSITIONS.committed))), [
      true,
      true,
    ]);
    await admin.ask('ROLLBACK');
    assert.equal((await move(store, held.xid, TRANSITIONS.commit)).moved, true);
  });

  test('a transaction that somebody holds for a moment waits, while the rest of its flush goes on together', async (t) => {
    const db = await rig.emptied();
    const opener = await db.open(t);
    const [held, ...others] = await Promise.all(Array.from({ length: 40 }, () => openTransaction(opener)));
    const flushes = [];
    const store = await db.open(t, { self: { host: '127.0.0.1', port: 8092 }, onFlush: (size) => flushes.push(size) });
    const admin = await outsider(t, db);
    await admin.run(['BEGIN', `SELECT 1 FROM global_table WHERE xid = '${held.xid}' FOR UPDATE`]);
    const waiting = Promise.all([take(store, held.xid, 't:1'), move(store, held.xid, TRANSITIONS.commit)]);
    for (const { moved } of await Promise.all(others.map(({ xid }) => move(store, xid, TRANSITIONS.commit)))) {
      assert.equal(moved, true);
    }
    assert.ok(flushes[0] >= others.length, `flushes of ${flushes}`);
    await admin.ask('ROLLBACK');
    const [kind, { status, transaction }] = await waiting;
    assert.deepEqual([kind, status, transaction.branches.length], ['added', S.Committing, 1]);
  });

  test('a flush that changes nearly every row does not wait for the one that it leaves alone', async (t) => {
    const db = await rig.emptied();
    const store = await db.open(t);
    const opening = Array.from({ length: 120 }, (_, pk) => openTransaction(store, [`t:${pk}`]));
    const [held, ...others] = await Promise.all(opening);
    const admin = await outsider(t, db);
    if (rig.isMysql) await admin.ask('ANALYZE TABLE global_table, branch_table, lock_table');
    const lockWaits = async () => rig.isMysql && admin.ask(`SHOW GLOBAL STATUS LIKE 'Innodb_row_lock_waits'`);
    const before = await lockWaits();
    await admin.run([
      'BEGIN',
      `SELECT 1 FROM global_table WHERE xid = '${held.xid}' FOR UPDATE`,
      `UPDATE branch_table SET status = 2 WHERE branch_id = ${held.branchIds[0]}`,
      `UPDATE lock_table SET status = 1 WHERE row_key = '${RESOURCE}^^^t^^^0'`,
    ]);
    for (const step of [
      ({ xid }) => take(store, xid, `u:${xid.split(':').at(-1)}`),
      ({ xid }) => move(store, xid, TRANSITIONS.rollback),
      ({ xid, branchIds }) => store.finishBranch(xid, branchIds[0]),
      ({ xid }) => store.finish(xid, TRANSITIONS.rolledBack),
    ]) {
      await Promise.all(others.map(step));
    }
    assert.deepEqual(await lockWaits(), before);
    await admin.ask('ROLLBACK');
    assert.equal(await db.count('global_table', 'branch_table', 'lock_table'), 3);
  });

  test('a flush gives way to an outsider that needs its rows in the other order, and then goes through', async (t) => {
    const db = await rig.emptied();
    const log = recordingLog();
    const store = await db.open(t, { log });
    const admin = await outsider(t, db);
    const { xid } = await openTransaction(store, ['t:1']);
    await admin.run(['BEGIN', 'UPDATE lock_table SET status = 1']);
    const committing = move(store, xid, TRANSITIONS.commit);
    await sleep(50);
    // The database may sacrifice either side.
    await admin.ask('UPDATE global_table SET timeout = timeout + 1').catch(() => {});
    await admin.ask('ROLLBACK');
    assert.deepEqual([(await committing).moved, await holdersOf(store, 't:1'), log.lines], [true, [], []]);
  });

  test('nodes that race grant each row once, and a decision sees every branch that was accepted', async (t) => {
    const db = await rig.emptied();
    const stores = [await db.open(t), await db.open(t), await db.open(t)];
    for (let round = 0; round < 15; round++) {
      const rivals = await Promise.all(stores.map((store) => openTransaction(store)));
      const keys = Array.from({ length: 6 }, (_, at) => `t:${round}a${at},${round}b${at}`);
      const kinds = await Promise.all(
        keys.map((key) => Promise.all(stores.map((store, at) => take(store, rivals[at].xid, key)))),
      );
      for (const each of kinds) assert.deepEqual(each.sort(), ['added', 'conflict', 'conflict']);

      const [{ xid }, branch] = [rivals[0], newBranch(stores[1])];
      const [{ kind }, ...decisions] = await Promise.all([
        sleep(round % 3).then(() => stores[1].addBranch(xid, branch, `t:late${round}`)),
        sleep(round % 2).then(() => move(stores[0], xid, TRANSITIONS.rollback)),
        sleep(1).then(() => move(stores[2], xid, TRANSITIONS.timeout)),
      ]);
      const winners = decisions.filter(({ moved }) => moved);
      assert.equal(winners.length, 1);
      assert.equal(winners[0].transaction.branches.at(-1)?.branchId === branch.branchId, kind === 'added');
    }
  });

  test('work is due once it is unattended, and not while a node has its lease', async (t) => {
    const db = await rig.emptied();
    const [one, two] = [await db.open(t), await db.open(t)];
    const { xid } = await openTransaction(one);
    const due = async () => (await two.due([S.Begin, S.Rollbacking], Date.now())).due.map((each) => each.xid);
    assert.deepEqual(await due(), []);
    await move(one, xid, TRANSITIONS.rollback);
    assert.deepEqual(await due(), []);
    for (const sign of '+-') {
      await db.sql(`UPDATE global_table SET gmt_modified = gmt_create ${sign} INTERVAL '1' HOUR`);
      assert.deepEqual(await due(), [xid]);
    }
    const claims = await Promise.all([one.claim(xid), two.claim(xid)]);
    assert.deepEqual(claims.toSorted(), [false, true]);
    const [winner, loser] = claims[0] ? [one, two] : [two, one];
    await loser.release(xid);
    assert.deepEqual([await due(), await winner.claim(xid), await loser.claim(xid)], [[], true, false]);
    await winner.release(xid);
    assert.equal(await loser.claim(xid), true);
    await db.sql(`UPDATE ${VERDICT_TABLES.lease} SET expires_ms = expires_ms - 4000`);
    assert.deepEqual([await due(), await winner.claim(xid)], [[xid], true]);
  });

  test('a load shares its trips, and after it the tables are empty and the node is quiet', async (t) => {
    const db = await rig.emptied();
    const trap = await startCommitTrap(t, db);
    const node = await verdictFor(t, { ...db.properties, 'store.db.url': trap.url });
    const load = await Load.connect({ workload: 'at', ports: [node.port] });
    const { replies, failures } = await load.run(2);
    assert.ok(failures === 0 && load.backlog <= 1024, `${failures} failures and a backlog of ${load.backlog}`);
    await until('empty tables', async () => (await db.count('global_table', 'branch_table', 'lock_table')) === 0);
    await load.close();
    assert.ok(trap.trips < 100 + replies, `${trap.trips} trips for ${replies} transactions`);
    assert.ok((await db.count(VERDICT_TABLES.outcome)) < 20 + replies / 5);
    const { trips } = trap;
    await sleep(2000);
    assert.ok(trap.trips - trips <= 12, `${trap.trips - trips} trips while idle`);
  });

  test('a commit that is asked for while the database is down gets no status until it is stored', async (t) => {
    const db = await rig.emptied();
    const node = await verdictFor(t, db.properties);
    const [tm, rm] = [await node.tm(), await node.rm()];
    const xid = await tm.begin(600_000);
    await rm.register(xid, { type: 'TCC' });
    await rig.server.service.stop();
    const answers = [];
    void tm.commit(xid).then((status) => answers.push(status));
    await node.program.waitFor(/The store did not answer/);
    await sleep(300);
    assert.deepEqual([answers, rm.calls], [[], []]);
    await rig.server.service.start();
    assert.equal(await tm.commit(xid), 'Committed');
    await until('the branch to hear', () => rm.calls.length > 0);
    assert.ok(
      answers.every((status) => status === 'Committed') && rm.calls.every(({ decision }) => decision === 'commit'),
    );
  });
});
