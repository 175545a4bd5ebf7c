// Tables with a history: old layouts, other types, keys and collations, and a DBA who changes them under a running node.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { withUrlOptions } from '#bench/rig/databases.js';
import { until } from '#bench/rig/programs.js';
import { GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { checkSqlStore } from '#store/sql/open.js';
import { SEATA_TABLES, VERDICT_TABLES } from '#store/sql/tables.js';
import { openTransaction, recordingLog } from '../../support/stores.js';
import { holdersOf, move, onEachServer, optionsOf, refusal, take } from './harness.js';

const ALL = { offset: 0, limit: 100 };

/** Ten transactions with neighbouring ids end in every way, through two nodes. Each frees its own rows and no others. */
async function checkLocksStayApart(t, db) {
  const stores = [await db.open(t), await db.open(t)];
  const pks = Array.from({ length: 10 }, (_, pk) => pk);
  const open = await Promise.all(pks.map((pk) => openTransaction(stores[0], [`t:${pk}`, `u:${pk}`])));
  const held = async (table) => (await holdersOf(stores[1], `${table}:${pks}`)).sort();
  const from = (first) => open.slice(first).map(({ xid }) => xid);
  for (const [node, store] of stores.entries()) {
    const at = 3 * node;
    const [committing, undone, deleted] = open.slice(at);
    await move(store, committing.xid, TRANSITIONS.commit);
    assert.deepEqual(await held('t'), from(at + 1));
    await store.finish(committing.xid, TRANSITIONS.committed);
    await move(store, undone.xid, TRANSITIONS.rollback);
    await store.finishBranch(undone.xid, undone.branchIds[1]);
    assert.deepEqual([await held('t'), await held('u')], [from(at + 1), from(at + 2)]);
    await store.finish(undone.xid, TRANSITIONS.rolledBack);
    await store.finish(deleted.xid, TRANSITIONS.discardRollback);
    assert.deepEqual([await held('t'), await held('u')], [from(at + 3), from(at + 3)]);
    assert.equal(await take(store, open[9].xid, 't:8'), 'conflict');
  }
  assert.equal(await db.count('branch_table'), 8);
  assert.equal((await stores[0].listLocks({ branchId: open[7].branchIds[0] }, ALL)).total, 1);
  assert.equal((await stores[0].listLocks({ orphaned: true }, ALL)).total, 0);
  const rowsOf = async ({ xid }) => (await stores[0].listLocks({ xid, withoutScan: true }, ALL)).total;
  assert.deepEqual([await rowsOf(open[7]), await rowsOf(open[0])], [2, 0]);
}

const MYSQL_HISTORIES = {
  "Seata 0.9's ids of MEDIUMTEXT, with no index": `ALTER TABLE lock_table DROP INDEX idx_branch_id, DROP INDEX idx_xid,
    DROP INDEX idx_status, DROP COLUMN status, MODIFY branch_id MEDIUMTEXT, MODIFY transaction_id MEDIUMTEXT`,
  'ids of VARCHAR, with their indexes': `ALTER TABLE lock_table DROP INDEX idx_xid, MODIFY branch_id VARCHAR(64);
    ALTER TABLE branch_table MODIFY branch_id VARCHAR(64) NOT NULL`,
  'a collation for each table': `ALTER TABLE lock_table DROP INDEX idx_status, DROP INDEX idx_xid, DROP COLUMN status;
    ALTER TABLE lock_table CONVERT TO CHARACTER SET utf8mb4 COLLATE utf8mb4_general_ci;
    ALTER TABLE branch_table CONVERT TO CHARACTER SET latin1;
    ALTER TABLE global_table CONVERT TO CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci`,
  'keys of bytes, and no index but the primary keys': `ALTER TABLE branch_table DROP INDEX idx_xid;
    ALTER TABLE global_table DROP INDEX idx_status_gmt_modified, MODIFY xid VARBINARY(128) NOT NULL;
    ALTER TABLE lock_table DROP INDEX idx_branch_id, DROP INDEX idx_xid, MODIFY row_key VARBINARY(255) NOT NULL`,
  'a key of its own beside a unique row_key, and times in whole seconds': `ALTER TABLE lock_table DROP PRIMARY KEY,
    ADD id BIGINT AUTO_INCREMENT PRIMARY KEY, ADD UNIQUE KEY uk (row_key); ALTER TABLE branch_table MODIFY gmt_create DATETIME`,
};
const POSTGRESQL_HISTORIES = {
  'ids of text, with no index': `DROP INDEX idx_lock_table_branch_id, idx_lock_table_xid;
    ALTER TABLE lock_table ALTER branch_id TYPE text, ALTER transaction_id TYPE text`,
  'padded texts, NUMERIC ids and times with a zone': `ALTER TABLE global_table ALTER xid TYPE char(128);
    ALTER TABLE lock_table ALTER row_key TYPE char(128), ALTER xid TYPE char(128), ALTER branch_id TYPE numeric(19);
    ALTER TABLE branch_table ALTER gmt_create TYPE timestamptz`,
  'a collation for each table': `ALTER TABLE lock_table DROP COLUMN status, ALTER xid TYPE varchar(128) COLLATE "POSIX";
    ALTER TABLE global_table ALTER xid TYPE varchar(128) COLLATE "C"`,
};

onEachServer((rig) => {
  const retype = (table, column, type) =>
    `ALTER TABLE ${table} ${rig.isMysql ? `MODIFY ${column}` : `ALTER ${column} TYPE`} ${type}`;

  for (const [name, history] of Object.entries(rig.isMysql ? MYSQL_HISTORIES : POSTGRESQL_HISTORIES)) {
    test(`transactions free only their own rows on tables with ${name}`, async (t) => {
      const db = await rig.database();
      await db.sql(history);
      await checkLocksStayApart(t, db);
    });
  }

  test('a type that would confuse values is refused, by the check too, with the type to use', async (t) => {
    const db = await rig.database();
    for (const [change, undo, message] of [
      [
        retype('lock_table', 'branch_id', 'DOUBLE PRECISION'),
        retype('lock_table', 'branch_id', 'BIGINT'),
        /branch_id.*Make it BIGINT/,
      ],
      [
        retype('global_table', 'begin_time', 'INT'),
        retype('global_table', 'begin_time', 'BIGINT'),
        /begin_time.*Make it BIGINT/,
      ],
      [
        retype('lock_table', 'xid', 'VARCHAR(20)'),
        retype('lock_table', 'xid', 'VARCHAR(128)'),
        /does not fit .*lock_table.xid/,
      ],
      [
        'ALTER TABLE branch_table ADD tenant INT NOT NULL',
        'ALTER TABLE branch_table DROP tenant',
        /tenant that must be filled/,
      ],
    ]) {
      await db.sql(change);
      await assert.rejects(
        checkSqlStore(optionsOf(db.properties), { host: '127.0.0.1', port: 8091 }),
        refusal(message),
      );
      await assert.rejects(db.open(t), refusal(message));
      await db.sql(undo);
    }
    await db.open(t);
  });

  rig.mysqlTest('keys that differ only after the prefix in the primary key are each granted once', async (t) => {
    const db = await rig.database();
    await db.sql(
      'ALTER TABLE lock_table DROP PRIMARY KEY, MODIFY row_key VARCHAR(1024) NOT NULL, ADD PRIMARY KEY (row_key(191))',
    );
    const log = recordingLog();
    const [one, two] = [await db.open(t, { log }), await db.open(t)];
    assert.match(log.lines[0].advice, /holds only 191 characters/);
    const [first, second] = [1, 2].map((end) => `${'k_%'.repeat(70)}${end}`);
    for (const keys of [[`t:${first},${second}`], [`t:${first}`, `t:${second}`]]) {
      const holder = await openTransaction(one, keys);
      for (const store of [one, two]) {
        const { xid } = await openTransaction(store, ['t:k_']);
        assert.deepEqual(
          [await take(store, xid, `t:${first}`), await take(store, xid, `t:${second}`)],
          ['conflict', 'conflict'],
        );
        assert.deepEqual(await holdersOf(store, `t:${second}`), [holder.xid]);
        await move(store, xid, TRANSITIONS.commit);
      }
      await move(two, holder.xid, TRANSITIONS.rollback);
      await two.finishBranch(holder.xid, holder.branchIds[0]);
      assert.equal((await holdersOf(one, `t:${second}`)).length, keys.length - 1);
      await two.finish(holder.xid, TRANSITIONS.rolledBack);
    }
    assert.equal(await db.count('lock_table'), 0);
  });

  test('a node carries on when indexes are renamed or dropped, and a column narrows', async (t) => {
    const db = await rig.database();
    const store = await db.open(t);
    const drop = (table, column) =>
      rig.isMysql ? `DROP INDEX idx_${column} ON ${table}` : `DROP INDEX idx_${table}_${column}`;
    for (const change of [
      `${drop('branch_table', 'xid')}; CREATE INDEX by_xid ON branch_table (xid)`,
      `${drop('lock_table', 'xid')}; CREATE INDEX lock_by_xid ON lock_table (xid)`,
      `${drop('lock_table', 'branch_id')}; DROP INDEX lock_by_xid${rig.isMysql ? ' ON lock_table' : ''}`,
      'ALTER TABLE lock_table DROP COLUMN status',
    ]) {
      const { xid } = await openTransaction(store, ['t:1']);
      await db.sql(change);
      assert.equal(await take(store, xid, 't:2'), 'added');
      assert.equal((await move(store, xid, TRANSITIONS.commit)).transaction.branches.length, 2);
      assert.equal(await store.finish(xid, TRANSITIONS.committed), true);
      assert.equal(await db.count('global_table', 'branch_table', 'lock_table'), 0);
    }
    await db.sql(retype('global_table', 'transaction_name', 'VARCHAR(20)'));
    const name = 'n'.repeat(40);
    const { xid } = await openTransaction(store, [], { name });
    assert.equal((await store.read(xid)).transaction.name, name);
  });

  test('a node grants no row while the key of lock_table is gone, and serves again once it is back', async (t) => {
    const db = await rig.database();
    const [one, two] = [await db.open(t), await db.open(t)];
    const [holder, rival] = [await openTransaction(one, ['t:1']), await openTransaction(two, ['t:2'])];
    await db.sql(`ALTER TABLE lock_table ${rig.isMysql ? 'DROP PRIMARY KEY' : 'DROP CONSTRAINT lock_table_pkey'}`);
    const taking = take(two, rival.xid, 't:1');
    await until('the node to notice', () =>
      two.ping().then(
        () => false,
        ({ message }) => /needs its primary key/.test(message),
      ),
    );
    await db.sql('ALTER TABLE lock_table ADD PRIMARY KEY (row_key)');
    assert.equal(await taking.catch(() => take(two, rival.xid, 't:1')), 'conflict');
    assert.deepEqual(await holdersOf(two, 't:1'), [holder.xid]);
  });

  test("two clusters that share a lock table exclude each other, and keep each other's locks", async (t) => {
    const db = await rig.database();
    const log = recordingLog();
    const tables = { ...SEATA_TABLES, global: 'global_b', branch: 'branch_b' };
    const ours = await db.open(t, { log, outcomeRetentionMs: 0 });
    const theirs = await db.open(t, { self: { host: 'b', port: 1 } }, { tables });
    const name = 'n'.repeat(200);
    const live = await openTransaction(theirs, ['t:1'], { name });
    // A Java TC whose own tables are in another database.
    await db.sql(`INSERT INTO lock_table (row_key, xid, branch_id) VALUES ('far^^^t^^^1', 'java:8091:1', 1)`);
    await until("the janitor's round", () => log.lines.some(({ xid }) => xid === 'java:8091:1'));
    await db.sql(`INSERT INTO ${VERDICT_TABLES.lease} VALUES ('marker', 1, 0)`);
    await until('another round', async () => (await db.count(VERDICT_TABLES.lease)) === 0);
    assert.equal(await take(ours, (await openTransaction(ours)).xid, 't:1'), 'conflict');
    assert.equal(await db.count('lock_table'), 2);
    assert.equal((await theirs.read(live.xid)).transaction.name, name);
    assert.deepEqual(
      (await ours.listLocks({ orphaned: true }, ALL)).items.map(({ xid }) => xid),
      ['java:8091:1'],
    );
  });

  rig.postgresTest("Seata's tables are found in their schema, and ours are made beside them", async (t) => {
    const qualified = Object.fromEntries(Object.entries(SEATA_TABLES).map(([role, name]) => [role, `tc.${name}`]));
    for (const [query, tables] of [
      ['options=-c%20search_path=tc', SEATA_TABLES],
      ['options=--search_path%3Dnone,tc', SEATA_TABLES],
      ['currentSchema=public,tc', SEATA_TABLES],
      ['', qualified],
    ]) {
      const db = await rig.database();
      const moves = Object.values(SEATA_TABLES).map((name) => `ALTER TABLE ${name} SET SCHEMA tc`);
      await db.sql(`CREATE SCHEMA tc AUTHORIZATION seata; ${moves.join(';')}`);
      if (query === '') await db.sql('ALTER SCHEMA public OWNER TO postgres; REVOKE ALL ON SCHEMA public FROM PUBLIC');
      const store = await db.open(t, {}, { url: withUrlOptions(db.properties, query)['store.db.url'], tables });
      const { xid } = await openTransaction(store, ['t:1']);
      assert.equal((await move(store, xid, TRANSITIONS.rollback)).status, S.Rollbacking);
      assert.equal(await db.count('tc.global_table', 'tc.lock_table', `tc.${VERDICT_TABLES.node}`), 3, query);
      assert.equal(await db.count(`pg_tables WHERE schemaname = 'public'`), 0, query);
      await store.close();
    }
  });
});
