// What is in the tables: values that do not fit, collations, and what Java nodes read and leave behind.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { BranchStatus, BranchType, GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { StoreRefusal } from '#store/contract.js';
import { transactionIdOf } from '#store/ids.js';
import { rowOf } from '#store/rows.js';
import { VERDICT_TABLES } from '#store/sql/tables.js';
import { ManualClock } from '../../support/manual-clock.js';
import { MemoryDisk } from '../../support/memory-disk.js';
import { seededRandom } from '../../support/random.js';
import {
  newBranch,
  newTransaction,
  openOnDisk,
  openTransaction,
  RESOURCE,
  recordingLog,
} from '../../support/stores.js';
import { holdersOf, move, onEachServer, take } from './harness.js';

const ALL = { offset: 0, limit: 100 };
const LIVE_TABLES = ['global_table', 'branch_table', 'lock_table', VERDICT_TABLES.detail];

onEachServer((rig) => {
  test('rows that fit are written as the Java TC writes them', async (t) => {
    const db = await rig.emptied();
    const store = await db.open(t);
    const { xid, branchIds } = await openTransaction(store, ["订单:é'1"], { beginTimeMs: 5 });
    await move(store, xid, TRANSITIONS.rollback);
    const owner = `${xid}\t${transactionIdOf(xid)}`;
    const select = (columns, table) => db.sql(`SELECT xid, transaction_id, status, ${columns} FROM ${table}`);
    assert.equal(
      await select('application_id, transaction_service_group, transaction_name, timeout, begin_time', 'global_table'),
      `${owner}\t4\tshop\tdefault_tx_group\tcheckout\t600000\t5`,
    );
    assert.equal(
      await select('branch_id, resource_id, branch_type, client_id', 'branch_table'),
      `${owner}\t1\t${branchIds[0]}\t${RESOURCE}\tAT\tshop:127.0.0.1:50000`,
    );
    assert.equal(
      await select('branch_id, row_key, resource_id, table_name, pk', 'lock_table'),
      `${owner}\t1\t${branchIds[0]}\t${RESOURCE}^^^订单^^^é'1\t${RESOURCE}\t订单\té'1`,
    );
    assert.equal(await db.count(VERDICT_TABLES.detail), 0);
  });

  for (const release of ['current', '1.4.2']) {
    test(`values that the ${release} tables cannot hold come back whole`, async (t) => {
      const db = await rig.emptied(release);
      const first = await db.open(t);
      const texts = {
        applicationId: 'a'.repeat(56),
        group: "g\0\\'😀",
        name: `${'名'.repeat(115)}${'😀'.repeat(185)}`,
      };
      const transaction = newTransaction(first, texts);
      const branches = [
        newBranch(first, { type: BranchType.SAGA_ANNOTATION, applicationData: '{"k":"\\"v\0"}'.repeat(750) }),
        newBranch(first, { clientId: `${texts.applicationId}:127.0.0.1:50000` }),
        newBranch(first, { resourceId: 'r'.repeat(300) }),
      ];
      const table = 't'.repeat(64);
      const pks = [`${'k'.repeat(139)}1`, `${'k'.repeat(139)}2`, 'nul\0a', '😀'];
      await first.begin(transaction);
      for (const [at, branch] of branches.entries()) {
        await first.addBranch(transaction.xid, branch, at === 1 ? `${table}:${pks[0]},${pks[2]},${pks[3]}` : '');
      }
      await first.close();

      const store = await db.open(t);
      assert.deepEqual((await store.read(transaction.xid)).transaction, { ...transaction, branches });
      assert.deepEqual((await store.listTransactions(texts, ALL)).items, [{ ...transaction, branches }]);
      assert.equal((await store.listTransactions({ applicationId: 'a'.repeat(57) }, ALL)).total, 0);
      const { xid } = await openTransaction(store);
      const kinds = await Promise.all(pks.map((pk) => take(store, xid, `${table}:${pk}`)));
      assert.deepEqual(kinds, ['conflict', 'added', 'conflict', 'conflict']);
      const { items } = await store.listLocks({ table, pk: pks[1] }, ALL);
      assert.deepEqual(
        items.map(({ row }) => row),
        [rowOf(RESOURCE, table, pks[1])],
      );
      assert.equal(await store.unlock(xid, items[0].row), true);
      assert.equal(await db.sql('SELECT DISTINCT branch_type FROM branch_table ORDER BY 1'), 'AT\nTCC');

      await db.sql(`UPDATE branch_table SET application_data = 'from Java' WHERE branch_type = 'TCC'`);
      assert.equal((await store.read(transaction.xid)).transaction.branches[0].applicationData, 'from Java');
      for (const each of [xid, transaction.xid]) await store.finish(each, TRANSITIONS.discardRollback);
      assert.equal(await db.count(...LIVE_TABLES), 0);
    });
  }

  test('a row stays locked when its column is widened, and then has the key that Java gives it', async (t) => {
    const db = await rig.database();
    const [before, after] = [`t:${'a'.repeat(140)}`, `t:${'b'.repeat(140)}`];
    const narrow = await db.open(t);
    const { xid } = await openTransaction(narrow, [before]);
    await db.sql(`ALTER TABLE lock_table ${rig.isMysql ? 'MODIFY row_key' : 'ALTER row_key TYPE'} VARCHAR(400)`);
    const wide = await db.open(t);
    const other = await openTransaction(wide, [after]);
    assert.deepEqual([await take(wide, other.xid, before), await take(narrow, xid, after)], ['conflict', 'conflict']);
    assert.equal(
      await db.sql(`SELECT row_key FROM lock_table WHERE xid = '${other.xid}'`),
      rowOf(RESOURCE, 't', 'b'.repeat(140)).key,
    );
  });

  test('keys that the collation takes for equal are never granted twice, also within one flush', async (t) => {
    const store = await (await rig.emptied()).open(t);
    const [a, b, c] = await Promise.all([1, 2, 3].map(async () => (await openTransaction(store)).xid));
    const lookalike = rig.isMysql ? 'conflict' : 'added';
    assert.deepEqual(
      await Promise.all([
        take(store, a, 't:key'),
        take(store, b, 't:KEY'),
        // MySQL 8's collation does not pad with spaces, as MariaDB's does.
        take(store, c, rig.program === 'mariadb' ? 't:kéy ' : 't:kéy'),
        take(store, c, 't:free'),
      ]),
      ['added', lookalike, lookalike, 'added'],
    );
    // Its own lookalikes are no conflict, and are protected like any row.
    assert.deepEqual(await Promise.all([take(store, a, 't:Key,x,X'), take(store, a, 't:y,Y')]), ['added', 'added']);
    assert.deepEqual(await Promise.all([holdersOf(store, 't:Key'), holdersOf(store, 't:key')]), [[a], [a]]);
    assert.deepEqual(
      await Promise.all(['x', 'X', 'y', 'Y'].map((pk) => take(store, b, `t:${pk}`))),
      Array(4).fill('conflict'),
    );
    assert.equal((await move(store, `${a} `, TRANSITIONS.commit)).moved, false);
    assert.deepEqual((await Promise.all([move(store, a, TRANSITIONS.commit), take(store, b, 't:X,Key')]))[1], 'added');
  });

  test('an operation that the database refuses fails alone', async (t) => {
    const db = await rig.database();
    await db.sql(`ALTER TABLE lock_table ADD CONSTRAINT no_seven CHECK (pk <> '7')`);
    const store = await db.open(t);
    const { xid } = await openTransaction(store);
    // Beyond the max_allowed_packet of 16 MiB, once it is escaped.
    const huge = newBranch(store, { applicationData: '\\'.repeat(rig.isMysql ? 5_000_000 : 5000) });
    const results = await Promise.allSettled([
      ...Array.from({ length: 12 }, (_, pk) => take(store, xid, `t:${pk},also${pk}`)),
      store.begin(newTransaction(store, { timeoutMs: 2 ** 40 })),
      store.addBranch(xid, huge, ''),
    ]);
    const refused = results.flatMap(({ reason }, at) => (reason instanceof StoreRefusal ? at : []));
    assert.deepEqual(refused, rig.isMysql ? [7, 12, 13] : [7, 12]);
    assert.equal(await db.count('lock_table'), 22);
  });

  test("branch order rises on the database's clock, past a branch that lies ahead", async (t) => {
    const db = await rig.emptied();
    const [one, two] = [await db.open(t, { worker: 900 }), await db.open(t, { worker: 1 })];
    const { xid, branchIds } = await openTransaction(one, ['t:1']);
    await db.sql(`UPDATE branch_table SET gmt_create = '2099-12-31 23:59:59.999998'`);
    const later = [newBranch(one), newBranch(two), newBranch(two)].reverse();
    await Promise.all(later.map((branch) => two.addBranch(xid, branch, '')));
    const expected = [...branchIds, ...later.map(({ branchId }) => branchId)];
    assert.deepEqual(
      (await one.read(xid)).transaction.branches.map(({ branchId }) => branchId),
      expected,
    );
    assert.equal(await db.sql('SELECT branch_id FROM branch_table ORDER BY gmt_create'), expected.join('\n'));
    assert.equal(await db.sql('SELECT COUNT(DISTINCT gmt_create) FROM branch_table'), '4');
  });

  test('what Java nodes leave behind is finished, removed or kept, and outcomes expire', async (t) => {
    const db = await rig.emptied();
    const log = recordingLog();
    // Its own janitor never runs, so the scene is complete before one does.
    const store = await db.open(t, { clock: new ManualClock() });
    const live = await openTransaction(store, ['t:live'], { name: 'n'.repeat(200) });
    const [late, byJava] = [await openTransaction(store), await openTransaction(store, [], { name: 'n'.repeat(200) })];
    const addAsJava = (id) =>
      db.sql(`INSERT INTO branch_table (branch_id, xid, branch_type, status) VALUES (${id}, '${late.xid}', 'AT', 1)`);
    await addAsJava(9);
    assert.equal((await move(store, late.xid, TRANSITIONS.rollback)).transaction.branches.length, 1);
    await addAsJava(1);
    await store.finish(late.xid, TRANSITIONS.rolledBack);
    const lock = (pk, xid, branchId, status) => `('${rowOf(RESOURCE, 't', pk).key}', '${xid}', ${branchId}, ${status})`;
    await db.sql(`BEGIN; DELETE FROM global_table WHERE xid = '${byJava.xid}';
      INSERT INTO branch_table (branch_id, xid, branch_type, status)
        VALUES (2, 'j:1:2', 'AT', 1), (3, 'j:1:3', 'AT', 1);
      INSERT INTO lock_table (row_key, xid, branch_id, status) VALUES ${lock('late', late.xid, 1, 0)},
        ${lock('lost', 'j:1:2', 2, 0)}, ${lock('dirty', 'j:1:3', 3, 1)}, ${lock('bare', 'j:1:4', 4, 0)},
        ${lock('early', live.xid, 5, 0)}; COMMIT`);
    await db.open(t, { log, outcomeRetentionMs: 0 });
    const isMentioned = () => log.lines.some(({ transactions }) => transactions === 3);
    await until('the leftovers to go', async () => isMentioned() && (await db.count(VERDICT_TABLES.detail)) === 1);
    // Nothing shows that the transactions of Java's last three rows are dead, and not another cluster's.
    assert.deepEqual(await holdersOf(store, 't:live,early,late,dirty,lost,bare'), [
      ...[live.xid, live.xid, late.xid],
      ...['j:1:3', 'j:1:2', 'j:1:4'],
    ]);
    const { status, transaction } = await store.read(late.xid);
    assert.deepEqual([status, transaction.branches.map(({ branchId }) => branchId)], [S.RollbackRetrying, [1n]]);
    assert.equal(await store.unlock('j:1:2', rowOf(RESOURCE, 't', 'lost')), true);
    assert.equal(await db.count(`branch_table WHERE xid LIKE 'j:%'`), 1);

    const brief = await db.open(t, { outcomeRetentionMs: 200 });
    await brief.finish(live.xid, TRANSITIONS.discardRollback);
    await until('the outcome to expire', async () => (await store.read(live.xid)).status === S.Finished);
    assert.equal(await db.count(VERDICT_TABLES.outcome), 1);
    assert.deepEqual(await holdersOf(store, 't:live,early'), []);
  });

  test('among 100,000 open transactions the due ones are found page by page, while others go on', async (t) => {
    const db = await rig.database();
    const digits = `(${Array.from({ length: 10 }, (_, digit) => `SELECT ${digit} AS n`).join(' UNION ')})`;
    const places = ['a', 'b', 'c', 'd', 'e'];
    const sum = places.map((place, at) => `${place}.n * ${10 ** at}`).join(' + ');
    const numbers = `(SELECT 1 + ${sum} AS seq FROM ${places.map((place) => `${digits} ${place}`)}) numbers`;
    await db.sql(`INSERT INTO global_table (xid, status, timeout, begin_time)
      SELECT CONCAT('j:1:', seq), 1, 1000, CASE WHEN seq % 20 = 0 THEN seq ELSE 9000000000000 END FROM ${numbers}`);
    const store = await db.open(t);
    const found = [];
    let cursor;
    do {
      const [page] = await Promise.all([store.due([S.Begin], Date.now(), cursor), openTransaction(store)]);
      assert.ok(page.due.length < 5000);
      found.push(...page.due.map(({ xid }) => xid));
      ({ cursor } = page);
    } while (cursor !== undefined);
    assert.deepEqual([found.length, new Set(found).size], [5000, 5000]);
    const { items, total } = await store.listTransactions({ beganToMs: 100_000 }, { offset: 4998, limit: 5 });
    assert.deepEqual([items.map(({ xid }) => xid), total], [['j:1:99980', 'j:1:100000'], 5000]);

    // From now on sweeps no longer read every open row, and must still find each transaction at its deadline.
    await db.sql(`UPDATE global_table SET gmt_modified = '2020-01-01' WHERE begin_time > 100000 OR timeout > 1000;
      DELETE FROM global_table WHERE begin_time <= 100000`);
    const nowMs = Date.now() + 60_000;
    await db.sql(`UPDATE global_table SET begin_time = ${nowMs} WHERE xid = 'j:1:1'`);
    const dueAt = async (atMs) => (await store.due([S.Begin], atMs)).due.map(({ xid }) => xid).sort();
    assert.deepEqual(await dueAt(nowMs), []);
    const late = await openTransaction(store, [], { beginTimeMs: nowMs, timeoutMs: 500 });
    assert.deepEqual([await dueAt(nowMs + 600), await dueAt(nowMs + 1100)], [[late.xid], [late.xid, 'j:1:1']]);
  });

  for (const release of ['current', '1.4.2']) {
    test(`random batches on the ${release} tables give the results of the file store`, async (t) => {
      const store = await (await rig.emptied(release)).open(t);
      const model = await openOnDisk(new MemoryDisk());
      t.after(() => model.close());
      const { below, pick } = seededRandom(4);
      const open = [];
      const rowsOf = () => [below(12), below(12)].map((pk) => rowOf(RESOURCE, 't', `${pk}`.repeat(pk % 3 ? 1 : 130)));
      const draw = () => {
        if (open.length === 0 || below(7) === 0) {
          const transaction = newTransaction(store);
          open.unshift({ xid: transaction.xid, ids: [] });
          return ['begin', transaction];
        }
        const { xid, ids } = pick(open.slice(0, 5));
        const add = () => {
          const branch = newBranch(store);
          ids.push(branch.branchId);
          return ['addBranch', xid, branch, `t:${rowsOf().map(({ pk }) => pk)}`];
        };
        const { commit, rollback, failRollback, resumeRollback, committed, rolledBack, discardRollback } = TRANSITIONS;
        return pick([
          add,
          add,
          add,
          () => [
            'reportBranch',
            xid,
            pick(ids) ?? 1n,
            pick(Object.values(BranchStatus)),
            pick(['', 'd', 'D'.repeat(3000)]),
          ],
          () => ['move', xid, pick([commit, rollback, failRollback, resumeRollback]), Date.now(), pick(['', 'why'])],
          () => ['finishBranch', xid, ids.pop() ?? 1n],
          () => ['finish', xid, pick([committed, rolledBack, discardRollback])],
          () => ['read', xid],
          () => ['holders', rowsOf()],
          () => ['unlock', xid, rowsOf()[0]],
        ])();
      };
      const plain = (result) =>
        JSON.stringify(result, (key, value) =>
          key === 'lockKey' ? undefined : typeof value === 'bigint' ? `${value}` : value,
        );
      for (let round = 0; round < 80; round++) {
        const calls = Array.from({ length: 1 + below(40) }, draw);
        const [actual, expected] = await Promise.all(
          [store, model].map((target) => Promise.all(calls.map(([method, ...args]) => target[method](...args)))),
        );
        for (const [at, call] of calls.entries()) {
          assert.deepEqual(
            JSON.parse(plain([actual[at]])),
            JSON.parse(plain([expected[at]])),
            `round ${round}: ${call[0]}`,
          );
        }
      }
    });
  }
});
