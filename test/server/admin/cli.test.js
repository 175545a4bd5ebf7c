import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { VERDICT_MAIN } from '#bench/rig/coordinators.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { findProgram, freePort, Program, run } from '#bench/rig/programs.js';
import { verdictFor } from '../../support/clients.js';
import { missing } from '../../support/needs.js';
import { SLOW_RETRIES } from './api-cases.js';
import { ACCOUNT, LOGIN_PROPERTIES, operatedNode, siteFor } from './operator.js';
import { stuck } from './stuck.js';

const environmentOf = (port, password) => ({
  ...process.env,
  SEATA_PORT: `${port}`,
  CONSOLE_USER_USERNAME: ACCOUNT.username,
  CONSOLE_USER_PASSWORD: password,
});

const commandOf =
  ({ port }, password = ACCOUNT.password) =>
  (...args) =>
    new Promise((resolve) => {
      const env = environmentOf(port, password);
      execFile(process.execPath, [VERDICT_MAIN, 'admin', ...args], { env }, (error, out, err) =>
        resolve({ code: error?.code ?? 0, out, err }),
      );
    });

test('an operator finds what blocks a row, reads why, retries it and sees the row freed', async (t) => {
  const node = await operatedNode(t, SLOW_RETRIES);
  const admin = commandOf(node);
  const work = await stuck([node], 'RollbackFailed', { pk: 'a:42' });

  const [, xid] = /^account:a:42 +db\d+ +(\S+) +RollbackFailed /m.exec((await admin('locks', 'account:a:42')).out);
  assert.equal(xid, work.xid);
  const [shown, unconfirmed] = await Promise.all([admin('show', xid), admin('retry', xid)]);
  assert.match(shown.out, /Cause +The rollback failed: a row was probably changed/);
  assert.match(shown.out, /Waiting for +bank:127.*\nAttempts +1\nLast error .*Has dirty records/);
  assert.deepEqual([unconfirmed.code, work.calls.length], [2, 1]);
  assert.match(unconfirmed.err, /Risk: .*twice.*\n.*add --yes/);

  const tooSoon = await admin('retry', xid, '--yes', '--json');
  assert.equal(tooSoon.code, 1);
  assert.match(JSON.parse(tooSoon.out).error, /did not finish.*dirty records/);
  work.heal();
  assert.deepEqual(await admin('retry', xid, '-y'), {
    code: 0,
    out: 'The retry succeeded. Status: Rollbacked\n',
    err: '',
  });
  const [locks, outcomes] = await Promise.all([admin('locks', 'account:a:42'), admin('outcomes', '--json')]);
  assert.match(locks.out, /^Nobody holds this row/);
  assert.equal(JSON.parse(outcomes.out).items[0].xid, xid);
  assert.equal(await work.isFree(), true);
});

test("the other questions and repairs work, and clients' text cannot drive the terminal", async (t) => {
  const node = await operatedNode(t, SLOW_RETRIES);
  const admin = commandOf(node);
  const text = 'é中\x1b[2J\x9b\u202e\r\nx';
  const options = { name: text, failure: text, pk: text, resourceId: text, applicationId: text };
  const { xid, branchId, rm, tm, heal, isFree } = await stuck([node], 'RollbackRetrying', options);
  await rm.register(await tm.begin(), { lockKey: `account:${text}` });

  const questions = [['list'], ['show', xid], ['locks'], ['hot'], ['clients'], ['retry', xid, '-y']];
  for (const { out, err } of await Promise.all(questions.map((args) => admin(...args)))) {
    assert.ok((out + err).includes(String.raw`é中\u001b[2J\u009b\u202e\r\nx`), out + err);
    assert.doesNotMatch(out + err, /(?!\n)[\p{Cc}\p{Bidi_Control}]/u);
  }
  const json = async (...args) => JSON.parse((await admin(...args, '--json', '--yes')).out);
  const [list, status] = await Promise.all([json('list'), json('status')]);
  assert.deepEqual([list.total, list.items[0].name, status.transactions.retrying], [1, text, 1]);

  assert.deepEqual(await json('resume', xid), { error: 'resume does not apply while it is RollbackRetrying' });
  assert.equal((await json('stop', xid)).status, 'StopRollbackOrRollbackRetry');
  assert.equal((await json('resume', xid)).status, 'RollbackRetrying');
  await node.api('PUT', 'console/globalSession/stopGlobalSession', { xid });
  heal();
  assert.equal((await json('delete-branch', xid, branchId)).finished, false);
  assert.equal(await isFree(), true);
  assert.deepEqual(await json('force-delete', xid), {
    xid,
    action: 'force-delete',
    status: 'RollbackFailed',
    finished: true,
  });
  assert.doesNotMatch(node.program.output, /(?!\n)[\p{Cc}\p{Bidi_Control}]/u);
});

test('mistakes are named, with no stack trace', async (t) => {
  const node = await operatedNode(t);
  const admin = commandOf(node);
  const otherSite = await siteFor(t, (_request, response) => response.end('<html>'));
  const cases = [
    [admin('frobnicate'), 2, /Unknown command frobnicate/],
    [admin('status', '--loud'), 2, /Unknown option '--loud'/],
    [admin('show'), 2, /Expected verdict admin show XID/],
    [admin('show', 'a:1:1'), 1, /Nothing is known of this xid/],
    [admin('status', '--url', `127.0.0.1:${await freePort()}`), 1, /no answer from .*ECONNREFUSED/],
    [admin('status', '--url', `http://127.0.0.1:${otherSite}`), 1, /is not a Verdict node/],
    [commandOf(node, 'wrong')('status'), 1, /wrong password/],
    [commandOf(node, '')('status'), 2, /Set CONSOLE_USER_PASSWORD/],
  ];
  for (const [result, expectedCode, message] of cases) {
    const { code, out, err } = await result;
    assert.match(err, message);
    assert.deepEqual([code, out, err.split('\n').length], [expectedCode, '', 2]);
  }
  assert.match((await admin('--help')).out, /^Usage: verdict admin.*force-delete XID.*--json/s);
});

const noTerminal = !findProgram('script') && "install util-linux's script (Debian: bsdutils)";

test('in a terminal the password is asked for unseen, and a repair waits for a yes', {
  skip: noTerminal,
}, async (t) => {
  const node = await operatedNode(t);
  const { xid, isFree } = await stuck([node], 'RollbackFailed');
  for (const answer of ['', 'y']) {
    const command = `"${process.execPath}" "${VERDICT_MAIN}" admin force-delete ${xid}`;
    const terminal = new Program('script', ['-qec', command, '/dev/null'], { env: environmentOf(node.port, '') });
    await terminal.waitFor(/Password for ada: /);
    terminal.child.stdin.write(`${ACCOUNT.password}\r`);
    await terminal.waitFor(/Risk: Its unfinished branches are never rolled back.*Go ahead/s);
    terminal.child.stdin.write(`${answer}\r`);
    assert.deepEqual([await terminal.exited, await isFree()], answer ? [0, true] : [1, false]);
    assert.ok(!terminal.output.includes(ACCOUNT.password));
  }
});

test('it reaches a node behind mutual TLS', { skip: missing('openssl') }, async (t) => {
  const folder = scratchFolder('tls');
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const subject = ['-subj', '/CN=node', '-addext', 'subjectAltName=IP:127.0.0.1'];
  await run('openssl', ['req', '-x509', '-newkey', 'ed25519', '-nodes', '-keyout', key, '-out', cert, ...subject]);
  const tls = { 'verdict.tls.certFile': cert, 'verdict.tls.keyFile': key, 'verdict.tls.clientCaFile': cert };
  const node = await verdictFor(t, { ...LOGIN_PROPERTIES, ...tls });
  const status = (...args) =>
    commandOf(node)('status', '--url', `https://127.0.0.1:${node.port}`, '--cert', cert, '--key', key, ...args);
  const [trusting, doubting] = await Promise.all([status('--ca', cert), status()]);
  assert.match(trusting.out, /^Transactions +0 open/m);
  assert.match(doubting.err, /self-signed certificate/);
});
