import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { ACCOUNT, startMariaDb } from '#bench/rig/databases.js';
import { until } from '#bench/rig/programs.js';
import { verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { databaseClient, springBootClient } from './clients.artifacts.js';
import { checkTransfers, createAccounts, DB_ACCOUNT } from './scenarios.js';
import { directTo, startStockClient } from './stock-client.js';

const texts = (names) =>
  names
    .split(' ')
    .map((name) => `${name} VARCHAR(255)`)
    .join();
const RUN_COLUMNS = 'gmt_started DATETIME(3), gmt_updated DATETIME(3), gmt_end DATETIME(3), excep BLOB';
const SAGA_TABLES = `
  CREATE TABLE seata_state_machine_def (gmt_create DATETIME(3), content TEXT,
    ${texts('id name tenant_id app_name type comment_ ver status recover_strategy')});
  CREATE TABLE seata_state_machine_inst (${RUN_COLUMNS}, is_running BOOL, start_params TEXT, end_params TEXT,
    ${texts('id machine_id tenant_id parent_id business_key status compensation_status')});
  CREATE TABLE seata_state_inst (${RUN_COLUMNS}, is_for_update BOOL, input_params TEXT, output_params TEXT,
    ${texts('id machine_inst_id name type service_name service_method service_type business_key status')},
    ${texts('state_id_compensated_for state_id_retried_for')})`;
const FENCE_TABLE = `
  CREATE TABLE tcc_fence_log (xid VARCHAR(128), branch_id BIGINT, action_name VARCHAR(64), status TINYINT,
    gmt_create DATETIME(3), gmt_modified DATETIME(3), PRIMARY KEY (xid, branch_id))`;

describe('stock clients on MariaDB', { skip: missing('java', 'mariadb') }, () => {
  let mariadb;
  before(async () => {
    mariadb = await startMariaDb();
  });
  after(() => mariadb.service.stop());

  for (const mode of ['AT', 'XA']) {
    test(`${mode} transfers between two databases leave the books balanced`, async (t) => {
      await checkTransfers(t, { mariadb, name: mode.toLowerCase(), mode, ports: [(await verdictFor(t)).port] });
    });
  }

  test('Sagas', async (t) => {
    const node = await verdictFor(t, {
      'server.recovery.committingRetryPeriod': 3000,
      'server.maxRollbackRetryTimeout': 5000,
    });
    const tm = await node.tm();
    const url = (await mariadb.createDatabase('saga'))['store.db.url'];
    await mariadb.sql(SAGA_TABLES, 'saga');
    const properties = {
      ...directTo(node.port),
      ...DB_ACCOUNT,
      url,
      remote: await createAccounts(mariadb, 'remote', 1),
    };
    const sagas = await startStockClient(t, { main: 'Sagas', version: '2.6.0', artifacts: databaseClient, properties });

    await t.test('an annotated action is compensated on rollback only', async () => {
      const [kept, undone] = [await sagas.ask('annotated', 'a', false), await sagas.ask('annotated', 'b', true)];
      assert.deepEqual([await tm.status(kept), sagas.events(kept)], ['Committed', []]);
      assert.deepEqual([await tm.status(undone), sagas.events(undone)], ['Rollbacked', ['recall']]);
    });

    await t.test('a state machine that succeeds reports so', async () => {
      assert.equal(await tm.status(await sagas.ask('machine', 'good', false)), 'Committed');
      assert.deepEqual(sagas.events('good'), ['debit', 'credit']);
    });

    await t.test('a state machine whose step failed is driven forward', async () => {
      const xid = await sagas.ask('machine', 'shaky', true);
      await sagas.program.until('the commit', async () => (await tm.status(xid)) === 'Committed', 30_000);
      assert.deepEqual(sagas.events('shaky'), ['debit', 'credit', 'credit']);
    });

    await t.test('a state machine that is to roll back is told to compensate', async () => {
      const xid = await sagas.ask('machine', 'bad', true);
      await tm.report(xid, 'RollbackRetrying');
      await sagas.program.until('the rollback', async () => (await tm.status(xid)) === 'Rollbacked', 30_000);
      assert.deepEqual(sagas.events('bad'), ['debit', 'credit', 'revoke', 'refund']);
    });

    await t.test('a compensation that always fails is given up at the retry limit, with a reason', async () => {
      const xid = await sagas.ask('machine', 'doomed', true);
      await tm.report(xid, 'RollbackRetrying');
      await sagas.program.until('the limit', async () => (await tm.status(xid)) === 'RollbackRetryTimeout', 30_000);
      const tries = sagas.events('doomed').filter((step) => step === 'revoke').length;
      assert.ok(tries >= 1 && tries <= 4, `${tries} tries`);
      await node.program.until('the log line', () => /needs an operator.*retry limit passed/.test(node.program.output));
    });

    await t.test("a remote step's AT branch commits with the saga, with or without SAGA branches", async () => {
      for (const key of ['remote-registered', 'remote-unregistered']) {
        const xid = await sagas.ask('machine', key, false);
        await sagas.program.until('the commit', async () => (await tm.status(xid)) === 'Committed', 30_000);
      }
      await until('the undo log to empty', async () => (await mariadb.sql('SELECT * FROM undo_log', 'remote')) === '');
      assert.equal(await mariadb.sql('SELECT balance FROM account', 'remote'), '-2');
    });
  });

  test('the TCC fence', async (t) => {
    const node = await verdictFor(t);
    let tm = await node.tm();
    const url = (await mariadb.createDatabase('fence'))['store.db.url'];
    await mariadb.sql(FENCE_TABLE, 'fence');
    const properties = { ...directTo(node.port), ...DB_ACCOUNT, url };
    const stock = await startStockClient(t, { main: 'Fence', version: '2.6.0', artifacts: databaseClient, properties });
    const fenceOf = (xid) => mariadb.sql(`SELECT status FROM tcc_fence_log WHERE xid = '${xid}'`, 'fence');

    await t.test('a try is cancelled', async () => {
      const xid = await tm.begin();
      assert.equal(await stock.ask('reserve', xid, 'nothing'), 'true');
      assert.deepEqual([await tm.rollback(xid), stock.events(xid)], ['Rollbacked', ['try', 'cancel']]);
    });

    await t.test('a rollback that overtakes the try suspends it', async () => {
      const xid = await tm.begin();
      const reserving = stock.ask('reserve', xid, 'try');
      await stock.program.until('the try is held', () => stock.events(xid).includes('held'));
      assert.deepEqual([await tm.rollback(xid), await fenceOf(xid)], ['Rollbacked', '4']);
      await stock.ask('release');
      assert.match(await reserving, /^threw /);
      assert.deepEqual(stock.events(xid), ['held']);
    });

    await t.test('a confirm that is asked for again after a kill runs once', async () => {
      const xid = await tm.begin();
      await stock.ask('reserve', xid, 'confirm');
      tm.commit(xid).catch(() => {});
      await stock.program.until('the confirm is held', () => stock.events(xid).includes('confirm'));
      await node.restart();
      await stock.ask('release');
      tm = await node.tm();
      await stock.program.until('the commit', async () => (await tm.status(xid)) === 'Committed', 90_000);
      assert.deepEqual([stock.events(xid), await fenceOf(xid)], [['try', 'confirm'], '2']);
    });
  });

  test('a Spring Boot application commits and rolls back with @GlobalTransactional', async (t) => {
    const properties = {
      'spring.application.name': 'boot',
      'spring.datasource.url': await createAccounts(mariadb, 'boot', 1),
      'spring.datasource.username': ACCOUNT.user,
      'spring.datasource.password': ACCOUNT.password,
      'seata.service.vgroup-mapping.default_tx_group': 'default',
      'seata.service.grouplist.default': `127.0.0.1:${(await verdictFor(t)).port}`,
    };
    const boot = await startStockClient(t, { main: 'Boot', version: '2.0.0', artifacts: springBootClient, properties });
    assert.equal(await boot.ask('withdraw', 30, false), 'returned', boot.program.output);
    assert.match(await boot.ask('withdraw', 500, true), /^threw /);
    assert.equal(await mariadb.sql('SELECT balance FROM account', 'boot'), '-30');
    await until(
      'the undo log to empty',
      async () => (await mariadb.sql('SELECT COUNT(*) FROM undo_log', 'boot')) === '0',
    );
  });
});
