import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';
import { VERDICT_MAIN } from '#bench/rig/coordinators.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { findProgram, freePort, Program, run, until } from '#bench/rig/programs.js';
import { parseTime } from '#server/admin/cli/text.js';
import { startBackend } from '../../faults/backends.js';
import { verdictFor } from '../../support/clients.js';
import { missing } from '../../support/needs.js';
import { plantOrphanedLock } from '../cluster-rows.js';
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
  ({ port }, password = ACCOUNT.password, variables = {}) =>
  (...args) =>
    new Promise((resolve) => {
      const env = { ...environmentOf(port, password), ...variables };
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
  const text = 'é中\x1b[2J\x9b\u202e\u200f\u061c\r\nx';
  const options = { name: text, failure: text, pk: text, resourceId: text, applicationId: text };
  const { xid, branchId, rm, tm, heal, isFree } = await stuck([node], 'RollbackRetrying', options);
  await rm.register(await tm.begin(), { lockKey: `account:${text}` });

  const questions = [['list'], ['show', xid], ['locks'], ['hot'], ['clients'], ['retry', xid, '-y']];
  questions.push(['causes'], ['history'], ['search', xid]);
  for (const { out, err } of await Promise.all(questions.map((args) => admin(...args)))) {
    assert.ok((out + err).includes(String.raw`é中\u001b[2J\u009b\u202e\u200f\u061c\r\nx`), out + err);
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
    [admin('list', '--since', 'lately'), 2, /--since must be like/],
    [admin('locks', '--app', 'shop'), 2, /locks does not take --app/],
    [admin('retry-all', 'nothing'), 1, /no transaction is in that group/],
    [commandOf(node, '', { CONSOLE_USER_PASSWORD_FILE: '/absent' })('status'), 2, /PASSWORD_FILE: .*\/absent/],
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

test('through a peer, it finds and repairs each dead end, and tells later what happened', {
  skip: missing('redis'),
}, async (t) => {
  const backend = await startBackend('redis');
  t.after(backend.stop);
  const space = await backend.newSpace();
  const [node, peer] = await Promise.all([1, 2].map(() => operatedNode(t, space.properties)));
  async function admin(...args) {
    const { code, out, err } = await commandOf(peer)(...args);
    assert.equal(code, 0, err);
    return out;
  }
  const refusalOf = async (...args) => (await commandOf(peer)(...args, '-y')).err;
  const orphan = await plantOrphanedLock(space, 77);
  const open = await stuck([node], 'Begin');
  await open.rm.register(await open.tm.begin(), { lockKey: `account:${open.pk}` });
  const failed = await stuck([node], 'RollbackFailed', { pk: '42', resourceId: 'stock' });
  const gone = await stuck([node], 'CommitFailed', { applicationData: 'coupon 7' });
  gone.disconnect();
  await until('the blocker is seen', async () => (await peer.api('GET', 'verdict/conditions')).data.blocking === 1);

  const questions = [
    [['nodes'], new RegExp(`^127.0.0.1:${node.port} +ready +\\d`, 'm')],
    [['status'], /2 of 2 nodes ready.*\nBlocking +1 open.*\nStuck rows +1 without/],
    [['clients', '--app', 'shop'], new RegExp(`\\nshop .* 127.0.0.1:${node.port}\\n$`)],
    [['clients', '--local'], /^No client/],
    [['list'], /Begin .* blocks others: 1 turned away.*without a transaction: 1/s],
    [['list', 'all', '--until', '1h'], /^Nothing matches/],
    [['locks', 'ACCOUNT：41,42'], new RegExp(failed.xid)],
    [
      ['search', 'get', 'global', 'lock', 'fail,', 'lockKeys:account:42'],
      new RegExp(`account:42 +stock +${failed.xid}`),
    ],
    [['orphans'], /t:77 .* no transaction/],
    [['show', orphan], /no longer exists.*verdict admin unlock.*t:77/s],
  ];
  await Promise.all(questions.map(async ([args, expected]) => assert.match(await admin(...args), expected)));

  assert.match(await refusalOf('unlock', failed.xid), /still needs its rows/);
  assert.match(await refusalOf('force-delete-branch', open.xid, open.branchId), /roll it back first/);
  const group = /^(\w+) +1 .* stock /m.exec(await admin('causes'))[1];
  assert.match(await refusalOf('retry-all', group), /0 of 1 have finished.*dirty records/);
  for (const work of [open, failed]) work.heal();
  const repairs = [
    [['retry-all', group], /^1 of 1 have finished/],
    [['rollback', open.xid], /^The rollback is decided/],
    [['unlock', orphan], /^The rows are free/],
    [['force-delete-branch', gone.xid, gone.branchId], /Status: CommitFailed\nRetry, so that/],
  ];
  await Promise.all(repairs.map(async ([args, expected]) => assert.match(await admin(...args, '-y'), expected)));
  await until('the rows are free', async () => (await peer.api('GET', 'verdict/locks')).total === 0);

  const [audit, shown, past] = await Promise.all([
    admin('audit', '--since', '1h'),
    admin('show', gone.xid),
    admin('history', failed.xid.split(':')[2]),
  ]);
  for (const action of ['retry', 'rollback', 'unlock', 'force-delete-branch'])
    assert.match(audit, new RegExp(`${action} .*by ada.*: done`));
  assert.match(shown, /snapshot: .*\n.*\n +TCC branch \d+ on db\d+, from bank:\S+, with coupon 7/);
  assert.match(
    past,
    /failed: RollbackFailed.*dirty records.*row account:42 on stock.*retry by ada.*finished: Rollbacked/s,
  );
});

test("it reads the password from a file, and passes a proxy's basic authentication", async (t) => {
  const node = await operatedNode(t);
  const file = join(scratchFolder('secret'), 'console');
  writeFileSync(file, `${ACCOUNT.password}\r\n`);
  const admin = commandOf(node, 'the file comes first', { CONSOLE_USER_PASSWORD_FILE: file });
  const proxy = await siteFor(t, (request, response) => {
    const { url, method, headers } = request;
    if (headers.authorization !== `Basic ${btoa('gate:p@ss')}`)
      return response.writeHead(401, { 'www-authenticate': 'Basic' }).end();
    const options = { host: '127.0.0.1', port: node.port, path: url.replace('/tc', ''), method, headers, agent: false };
    request.pipe(httpRequest(options, (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers))));
  });
  const through = (login) => admin('status', '--url', `http://${login}127.0.0.1:${proxy}/tc/`);
  const [right, wrong] = await Promise.all([through('gate:p%40ss@'), through('gate:hunter2@')]);
  assert.match(right.out, /^Transactions +0 open/m, right.err);
  assert.match(wrong.err, /asks for a proxy's password/);
  assert.doesNotMatch(wrong.err, /hunter2/);
});

test('its earlier commands still work on a node of the last release', { skip: missing('released') }, async (t) => {
  const node = await operatedNode(t, {}, { released: true });
  const { xid } = await stuck([node], 'RollbackFailed', { pk: '42' });
  const commands = [['status'], ['list'], ['show', xid], ['locks', 'account:43'], ['hot'], ['stop', xid], ['orphans']];
  const [status, list, show, locks, hot, stop, orphans] = await Promise.all(
    commands.map((args) => commandOf(node)(...args)),
  );
  assert.deepEqual(
    [status, list, show, hot].map(({ code }) => code),
    [0, 0, 0, 0],
  );
  assert.match(locks.out, /^Nobody holds/);
  assert.match(stop.err, /does not apply/);
  assert.match(orphans.err, /older release/);
});

test('a time is so long ago, or a date in UTC unless it names its zone', () => {
  const nowMs = Date.UTC(2026, 2, 10);
  const cases = {
    '90min': '2026-03-09T22:30:00.000Z',
    '90m': '2026-03-09T22:30:00.000Z',
    '7d': '2026-03-03T00:00:00.000Z',
    '2026-03-01': '2026-03-01T00:00:00.000Z',
    '2026-03-01 22:00': '2026-03-01T22:00:00.000Z',
    '2026-03-01T22:00:05Z': '2026-03-01T22:00:05.000Z',
    '2026-03-01T06:00+08:00': '2026-02-28T22:00:00.000Z',
  };
  for (const [text, expected] of Object.entries(cases))
    assert.equal(new Date(parseTime(text, nowMs)).toJSON(), expected);
  for (const text of ['', '12', '-2h', '2026-02-30', '2026-13-01', '2026-03-01T25:00'])
    assert.equal(parseTime(text, nowMs), undefined, text);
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
