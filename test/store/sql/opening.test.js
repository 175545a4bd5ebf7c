import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { appendFileSync, chmodSync, chownSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { freePort, Program, run } from '#bench/rig/programs.js';
import { systemClock } from '#store/base/runtime.js';
import { checkSqlStore } from '#store/sql/open.js';
import { SEATA_TABLES, VERDICT_TABLES } from '#store/sql/tables.js';
import { missing } from '../../support/needs.js';
import { openTransaction, recordingLog } from '../../support/stores.js';
import { holdersOf, onEachServer, optionsOf, refusal } from './harness.js';

/** Adds the account `client`, which must show the certificate client.crt. */
async function restartWithTls({ isMysql, server: { service } }, db, path) {
  if (isMysql) {
    await db.sql(`CREATE USER client IDENTIFIED BY 'client-test' REQUIRE X509; GRANT ALL ON ${db.name}.* TO client`);
    const [command, ...args] = service.program.child.spawnargs;
    const tls = [
      `--ssl-cert=${path('server.crt')}`,
      `--ssl-key=${path('server.key')}`,
      `--ssl-ca=${path('client.crt')}`,
    ];
    await service.stop();
    service.program = new Program(command, [...args, ...tls]);
    await service.program.waitFor(/d: ready for connections/);
  } else {
    await db.sql(`CREATE USER client PASSWORD 'client-test' IN ROLE seata`);
    const files = `ssl_cert_file = '${path('server.crt')}'\nssl_key_file = '${path('server.key')}'\nssl_ca_file = '${path('client.crt')}'`;
    appendFileSync(path('data/postgresql.conf'), `ssl = on\n${files}\n`);
    writeFileSync(path('data/pg_hba.conf'), 'hostssl all client 127.0.0.1/32 scram-sha-256 clientcert=verify-ca\n');
    await service.stop();
    await service.start();
  }
}

onEachServer((rig) => {
  test('checking changes nothing, and nodes that start together create the tables under the given names', async (t) => {
    const db = await rig.database('none');
    const tables = {
      ...SEATA_TABLES,
      global: 'tc_global',
      lock: rig.isMysql ? `${db.name}.tc_lock` : 'public.tc_lock',
    };
    const check = async () => (await checkSqlStore(optionsOf(db.properties, { tables }))).summary;
    for (const _ of [1, 2])
      assert.match(await check(), /0 unfinished transactions; tables to be created at start: tc_global/);
    const stores = await Promise.all([1, 2, 3].map((port) => db.open(t, { self: { host: 'a', port } }, { tables })));
    const { xid } = await openTransaction(stores[0], ['t:1']);
    assert.deepEqual(await holdersOf(stores[1], 't:1'), [xid]);
    assert.equal(await db.count('tc_global', 'tc_lock', 'distributed_lock'), 2);
    assert.match(await check(), /^(MariaDB|MySQL|PostgreSQL) [\d.]+, database db\d+, 1 unfinished transactions$/);
  });

  test('an account that cannot create tables is given the statements, and they are enough', async (t) => {
    const db = await rig.database('1.4.2');
    const account = { user: 'plain', password: 'plain-test' };
    const grant = `GRANT SELECT, INSERT, UPDATE, DELETE ON ${rig.isMysql ? `${db.name}.*` : 'ALL TABLES IN SCHEMA public'} TO plain`;
    const revoke = rig.isMysql ? '' : '; REVOKE CREATE ON SCHEMA public FROM PUBLIC';
    await db.sql(
      `CREATE USER plain ${rig.isMysql ? 'IDENTIFIED BY' : 'PASSWORD'} '${account.password}'; ${grant}${revoke}`,
    );
    const { message } = await db.open(t, {}, account).then(assert.fail, (error) => error);
    assert.match(message, /^Cannot create the missing tables \(.*denied/);
    const predicted = await checkSqlStore(optionsOf(db.properties, account)).then(assert.fail, (error) => error);
    assert.equal(predicted.message.split('\n\n')[1], message.split('\n\n')[1]);
    await db.sql(`${message.split('\n\n')[1]} ${grant}`);
    await checkSqlStore(optionsOf(db.properties, account));
    const store = await db.open(t, {}, account);
    const { xid } = await openTransaction(store, ['t:1']);
    assert.deepEqual(await holdersOf(store, 't:1'), [xid]);
  });

  test('a wrong account, address, name or table stops the start and says why', async (t) => {
    const db = await rig.database();
    const url = db.properties['store.db.url'];
    const nobody = `127.0.0.1:${await freePort()}`;
    await assert.rejects(db.open(t, {}, { password: 'wrong' }), refusal(/Access denied|authentication failed/));
    await assert.rejects(db.open(t, {}, { url: url.replace(/127.0.0.1:\d+/, nobody) }), refusal(/ECONNREFUSED/));
    await assert.rejects(db.open(t, {}, { tables: { ...SEATA_TABLES, lock: 'a;b' } }), refusal(/cannot name a table/));
    await assert.rejects(db.open(t, { self: { host: 'h'.repeat(110), port: 1 } }), refusal(/Give -h a shorter name/));
    await db.open(t, {}, { url: url.replace('//', `//${nobody},`) });

    await db.sql(`ALTER TABLE lock_table ${rig.isMysql ? 'DROP PRIMARY KEY' : 'DROP CONSTRAINT lock_table_pkey'}`);
    await assert.rejects(db.open(t), refusal(/lock_table needs its primary key on row_key/));
    await db.sql(`ALTER TABLE branch_table ${rig.isMysql ? 'ENGINE = MyISAM' : 'SET UNLOGGED'}`);
    await assert.rejects(db.open(t), refusal(/branch_table would not survive a crash/));
    await db.sql('ALTER TABLE global_table DROP COLUMN begin_time');
    await assert.rejects(db.open(t), refusal(/global_table has no column begin_time/));
  });

  test('a clock that is off, a shared -n and a database that does not sync are reported', async (t) => {
    const db = await rig.emptied();
    const [quiet, log] = [recordingLog(), recordingLog()];
    await db.open(t, { log: quiet, worker: 7 });
    const set = (on) =>
      db.sql(
        rig.isMysql
          ? `SET GLOBAL innodb_flush_log_at_trx_commit = ${on ? 1 : 2}`
          : `ALTER DATABASE ${db.name} SET synchronous_commit = ${on}`,
      );
    await set(false);
    t.after(() => set(true));
    await db.open(t, {
      log,
      worker: 7,
      self: { host: 'b', port: 1 },
      clock: { ...systemClock, now: () => Date.now() - 60_000 },
    });
    assert.deepEqual(quiet.lines, []);
    assert.match(log.lines[0].setting, /at_trx_commit=2|synchronous_commit=off/);
    assert.equal(log.lines[1].node, '127.0.0.1:8091');
    assert.ok(log.lines[2].aheadMs < -30_000 && log.lines[2].aheadMs > -60_100, log.lines[2].aheadMs);
  });

  test('nodes share no id, even with one worker number and a stopped clock', async (t) => {
    const db = await rig.emptied();
    const clock = { ...systemClock, now: () => 1_800_000_000_000 };
    const open = (port, worker) => db.open(t, { clock, worker, self: { host: 'a', port } });
    const twins = await Promise.all([1, 2, 3].map((port) => open(port, 9)));
    const other = await open(4);
    const ids = twins.flatMap((store) => Array.from({ length: 1000 }, () => store.nextId()));
    assert.equal(new Set(ids).size, 3000);
    assert.notEqual(other.nextId() >> 53n, 9n);
    await Promise.all([twins[1], other].map((store) => store.announce(true)));
    assert.deepEqual(
      (await twins[0].members()).map(({ port }) => port),
      [2, 4],
    );
    await other.close();
    await db.sql(`UPDATE ${VERDICT_TABLES.node} SET listed = 1, expires_ms = 0, port = 5 WHERE port = 3`);
    assert.deepEqual(
      (await twins[0].members()).map(({ port }) => port),
      [2],
    );
  });

  // Last, since it leaves the server with TLS.
  test('TLS is used, and checked as far as the URL asks', { skip: missing('openssl', 'java') }, async (t) => {
    const db = await rig.emptied();
    const { service } = rig.server;
    const base = db.properties['store.db.url'].split('?')[0];
    const check = (query, overrides, url = base) =>
      checkSqlStore(optionsOf(db.properties, { url: `${url}?${query}`, ...overrides }));
    await check('sslMode=prefer');
    // MySQL 8 makes itself a certificate.
    if (rig.program === 'mysql80') await check('sslMode=require');
    else await assert.rejects(check('sslMode=require'), refusal(/does not support (SSL|secure)/));

    const path = (name) => join(service.dir, name);
    for (const name of ['server', 'client']) {
      const key = ['-newkey', 'rsa:2048', '-nodes', '-keyout', path(`${name}.key`), '-out', path(`${name}.crt`)];
      await run('openssl', ['req', '-x509', ...key, '-subj', `/CN=${name}`, '-addext', 'subjectAltName=IP:127.0.0.1']);
    }
    const { uid, gid } = statSync(service.dir);
    chownSync(path('server.key'), uid, gid);
    chmodSync(path('server.key'), 0o600);
    await restartWithTls(rig, db, path);

    const account = { user: 'client', password: 'client-test' };
    execFileSync('openssl', [
      'pkcs8',
      '-topk8',
      '-nocrypt',
      '-outform',
      'DER',
      '-in',
      path('client.key'),
      '-out',
      path('client.pk8'),
    ]);
    const own = `sslcert=${path('client.crt')}&sslkey=${path('client.pk8')}`;
    const trusting = `sslMode=verify-full&sslrootcert=${path('server.crt')}`;
    await assert.rejects(check('sslMode=disable', account), refusal(/denied|no pg_hba/));
    await assert.rejects(check(trusting, account), refusal(/denied|certificate/));
    await check(own, account);
    await assert.rejects(
      check(`${own}&sslMode=verify-ca&sslrootcert=${path('client.crt')}`, account),
      refusal(/self.signed/),
    );
    await assert.rejects(
      check(`${own}&${trusting}`, account, base.replace('127.0.0.1', 'localhost')),
      refusal(/does not match/),
    );
    await check(
      `${own}&sslMode=verify-ca&sslrootcert=${path('server.crt')}`,
      account,
      base.replace('127.0.0.1', 'localhost'),
    );

    const keyStore = ['-storetype', 'JKS', '-keystore', path('trust.jks'), '-storepass', 'changeit'];
    await run('keytool', ['-importcert', '-noprompt', '-file', path('server.crt'), ...keyStore]);
    const url = `${base}?${own}&sslMode=VERIFY_IDENTITY&trustCertificateKeyStoreUrl=file:${path('trust.jks')}`;
    const store = await db.open(t, {}, { url, ...account });
    const { xid } = await openTransaction(store, ['t:1']);
    assert.deepEqual(await holdersOf(store, 't:1'), [xid]);
  });
});
