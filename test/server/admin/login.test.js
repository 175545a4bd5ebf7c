import assert from 'node:assert/strict';
import { createHmac, randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { asFlags, VERDICT_MAIN } from '#bench/rig/coordinators.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { freePort, Program, until } from '#bench/rig/programs.js';
import { CONTROLS, OWN_CONTROLS, pathOf, RETRY_ALL_PATH } from '#server/admin/api/control-table.js';
import { Throttle } from '#server/admin/auth/throttle.js';
import { verdictFor } from '../../support/clients.js';
import { ACCOUNT, apiOf, http, LOGIN_PROPERTIES, logIn, namingserverFor, operatedNode } from './operator.js';
import { stuck } from './stuck.js';

const SHIPPED_KEY = 'SeataSecretKey0c382ef121d778043159209298fd40bf3850a017';
const QUERY = '/api/v1/console/globalSession/query';
const BROWSER = { 'user-agent': 'Mozilla/5.0' };

/** As Seata's console makes them. */
function tokenOf(secretKey, { alg = 'HS256', lifeSeconds = 600 } = {}) {
  const parts = [{ alg }, { sub: 'grace', auth: '', exp: Math.floor(Date.now() / 1000) + lifeSeconds }];
  const text = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
  const signature = createHmac('sha256', Buffer.from(secretKey, 'base64')).update(text).digest('base64url');
  return `Bearer ${text}.${alg === 'none' ? '' : signature}`;
}

const statusOf = async (port, headers, { path = QUERY, from } = {}) =>
  (await http(port, 'GET', path, { headers, from })).status;

/** At this level it never says that it has started. */
async function launchQuietly(t) {
  const [port, dir] = [await freePort(), scratchFolder('data')];
  const flags = asFlags({ 'store.file.dir': dir, 'metrics.enabled': false, 'verdict.log.level': 'error' });
  const program = new Program(process.execPath, [VERDICT_MAIN, '--bind', '127.0.0.1', '-p', `${port}`, ...flags], {
    cwd: dir,
  });
  t.after(() => program.stop());
  return { port, program };
}

test('every route that reveals or changes transactions needs a login, on the old console port too', async (t) => {
  const consolePort = await freePort();
  const { port } = await operatedNode(t, { 'server.port': consolePort });
  const ours = ['activity', 'census', 'transactions', 'transaction', 'locks', 'clients'];
  const guarded = [
    ...CONTROLS.map(({ method, path }) => [method, `/api/v1/console/${path}`]),
    ...['globalSession/query', 'globalLock/query', 'globalLock/check'].map((path) => [
      'GET',
      `/api/v1/console/${path}`,
    ]),
    ...ours.map((name) => ['GET', `/api/v1/verdict/${name}`]),
    ['GET', '/vgroup/v1/addVGroup'],
  ];
  for (const one of [port, consolePort]) {
    for (const [method, path] of guarded) assert.equal((await http(one, method, path)).status, 401, path);
    for (const path of ['/', '/health', '/ready']) assert.equal(await statusOf(one, {}, { path }), 200, path);
    assert.equal(await statusOf(one, {}, { path: '/console/../../../package.json' }), 404);
  }

  const { body, headers } = await logIn(consolePort);
  assert.deepEqual(body, { code: '200', message: 'success', success: true, data: headers.authorization });
  assert.equal(headers['set-cookie'], undefined);
  assert.equal(await statusOf(port, { authorization: body.data }), 200);
  assert.equal(await statusOf(port, {}, { path: `${QUERY}?access_token=${body.data.slice('Bearer '.length)}` }), 200);
  for (const wrong of [{ username: 'eve' }, { password: '' }]) {
    const refused = await logIn(port, { ...ACCOUNT, ...wrong });
    assert.deepEqual([refused.status, refused.body], [200, { code: '401', message: 'Login failed', success: false }]);
  }
  for (const malformed of [null, { username: 'ada', password: [ACCOUNT.password] }]) {
    assert.equal((await logIn(port, malformed)).status, 400);
  }
});

test('what Seata ships counts as unset: a password is generated and shown once, at any log level', async (t) => {
  const shipped = { username: 'seata', password: 'seata' };
  const node = await verdictFor(t, {
    'console.user.username': 'seata',
    'console.user.password': 'seata',
    'seata.security.secretKey': SHIPPED_KEY,
  });
  const [, password] = await node.program.waitFor(/username=seata password=(\w{24})\n/);
  assert.equal((await logIn(node.port, shipped)).body.code, '401');
  assert.equal(await statusOf(node.port, { authorization: tokenOf(SHIPPED_KEY) }), 401);
  const token = (await logIn(node.port, { ...shipped, password })).body.data;
  assert.equal(await statusOf(node.port, { authorization: token }), 200);
  await node.program.waitFor(/An operator logged in/);
  assert.equal(node.program.output.split(password).length, 2);

  const quiet = await launchQuietly(t);
  const [, other] = await quiet.program.waitFor(/password=(\w{24})\n/);
  assert.notEqual(other, password);
  assert.equal(await statusOf(quiet.port, { authorization: token }), 401);
});

test("a configured key signs Seata's kind of token, which expires", async (t) => {
  const key = randomBytes(32).toString('base64');
  const properties = { 'seata.security.secretKey': key, 'seata.security.tokenValidityInMilliseconds': 1000 };
  const { port, program } = await operatedNode(t, properties);
  assert.equal(await statusOf(port, { authorization: tokenOf(key) }), 200);
  for (const bad of [tokenOf(key, { lifeSeconds: -1 }), tokenOf(key, { alg: 'none' }), `${tokenOf(key)}.x`]) {
    assert.equal(await statusOf(port, { authorization: bad }), 401);
  }
  const authorization = (await logIn(port)).body.data;
  await until('the login expires', async () => (await statusOf(port, { authorization })) === 401);
  for (const secret of [key, ACCOUNT.password, authorization.slice(-20)]) assert.ok(!program.output.includes(secret));

  const weak = await operatedNode(t, { 'seata.security.secretKey': 'c2hvcnQ=' });
  assert.equal(await statusOf(weak.port, { authorization: tokenOf('c2hvcnQ=') }), 401);
  assert.match(weak.program.output, /Ignoring seata.security.secretKey/);
});

test('wrong passwords and forged tokens are throttled by address, and shut out nobody who is logged in', async (t) => {
  const { port, api } = await operatedNode(t);
  const guesses = await Promise.all(Array.from({ length: 20 }, () => logIn(port, { ...ACCOUNT, password: 'guess' })));
  assert.equal(guesses.filter(({ body }) => body.code === '401').length, 5);
  const { status, headers } = await logIn(port);
  assert.deepEqual([status, headers['retry-after'] > 0], [429, true]);
  assert.equal((await api('GET', 'verdict/census')).success, true);

  const from = '127.0.0.2';
  assert.equal((await logIn(port, ACCOUNT, { from })).body.code, '200');
  const forge = () => statusOf(port, { authorization: tokenOf(randomBytes(32).toString('base64')) }, { from });
  const forged = await Promise.all(Array.from({ length: 7 }, forge));
  assert.deepEqual(forged.sort(), [401, 401, 401, 401, 401, 429, 429]);
});

test('mistyped passwords on a peer do not shut out who logged in elsewhere, nor does a stale tab', async (t) => {
  const [node, peer] = await Promise.all([operatedNode(t), verdictFor(t, LOGIN_PROPERTIES)]);
  const authorization = (await logIn(node.port)).body.data;
  const stale = tokenOf(randomBytes(32).toString('base64'));
  for (let tries = 0; tries < 6; tries++) {
    await logIn(peer.port, { ...ACCOUNT, password: 'typo' });
    assert.equal(await statusOf(peer.port, { authorization: stale }), 401);
  }
  assert.equal(await statusOf(peer.port, { authorization }), 200);
});

test("beside a proxy's basic authentication the token has its own header, and its refusal is no HTTP 401", async (t) => {
  const { port } = await operatedNode(t);
  const proxied = { ...BROWSER, authorization: `Basic ${btoa('gate:pass')}` };
  const ask = async (token) => {
    const { status, body } = await http(port, 'GET', QUERY, { headers: { ...proxied, 'x-verdict-token': token } });
    return [status, body.code];
  };
  assert.deepEqual(await ask((await logIn(port)).body.data), [200, '200']);
  assert.deepEqual(
    [await ask('Bearer expired'), await ask('')],
    [
      [200, '401'],
      [200, '401'],
    ],
  );
  assert.equal(await statusOf(port, proxied), 401);
});

test('the read-only account sees everything and changes nothing, and older nodes do not take its token', async (t) => {
  const node = await operatedNode(t, { 'verdict.console.viewer.password': 'look' });
  const { xid, branchId, status } = await stuck([node], 'Begin');
  const authorization = (await logIn(node.port, { username: 'viewer', password: 'look' })).body.data;
  const api = await apiOf(node.port, authorization);
  assert.equal((await api('GET', 'verdict/conditions')).data.isReadOnly, true);
  for (const path of ['verdict/transaction', 'verdict/history', 'console/globalLock/query']) {
    assert.equal((await api('GET', path, { xid })).code, '200', path);
  }
  const changing = [
    ...[...CONTROLS, ...OWN_CONTROLS].map((control) => [control.method, pathOf(control)]),
    ...[
      ['PUT', RETRY_ALL_PATH],
      ['GET', '/vgroup/v1/addVGroup'],
      ['GET', '/vgroup/v1/removeVGroup'],
    ],
  ];
  for (const [method, path] of changing) {
    const reply = await http(node.port, method, `${path}?xid=${xid}&branchId=${branchId}&vGroup=g`, {
      headers: { authorization },
    });
    assert.equal(reply.status, 403, path);
  }
  assert.equal(await status(), 'Begin');
  assert.equal((await logIn(node.port, { ...ACCOUNT, password: 'look' })).body.code, '401');
  // It knows only the operator's key, as an older release and Seata do.
  const without = await operatedNode(t);
  assert.equal(await statusOf(without.port, { authorization }), 401);
  assert.equal((await logIn(without.port, { username: 'viewer', password: '' })).body.code, '401');
});

test('the throttle forgives in time, treats a /64 as one, and stays bounded without forgetting', () => {
  let nowMs = 0;
  const throttle = new Throttle(() => nowMs);
  for (let n = 1; n <= 5; n++) throttle.fail(`2001:db8::${n}`);
  assert.deepEqual([throttle.waitMs('2001:db8:0:0:1::9'), throttle.waitMs('2001:db8:0:1::1')], [10_000, 0]);
  for (let n = 0; n < 10_004; n++) throttle.fail(`10.0.${n >> 8}.${n & 255}`);
  assert.deepEqual(
    ['2001:db8::1', '10.9.9.9', '10.0.0.1'].map((host) => throttle.waitMs(host)),
    [10_000, 10_000, 0],
  );
  nowMs = 10_000;
  assert.deepEqual([throttle.waitMs('2001:db8::1'), throttle.waitMs('10.9.9.9')], [0, 0]);
});

test('a configured namingserver reaches its routes; its neighbours and browsers do not', async (t) => {
  const { port, program } = await operatedNode(t, await namingserverFor(t));
  const path = '/vgroup/v1/addVGroup?vGroup=g&unit=u';
  assert.equal(await statusOf(port, { 'user-agent': 'okhttp/4.9.3' }, { path }), 200);
  assert.equal(await statusOf(port, {}, { path, from: '127.0.0.2' }), 401);
  assert.equal(await statusOf(port, {}, { path: '/api/v1/verdict/clients' }), 401);
  for (const browser of [BROWSER, { origin: 'null' }, { 'sec-fetch-site': 'cross-site' }]) {
    assert.equal(await statusOf(port, browser, { path }), 401);
  }

  // Its console passes on what the browser sent to it, with a token that only the namingserver knows.
  const headers = { ...BROWSER, 'x-seata-namespace': 'public', authorization: tokenOf(SHIPPED_KEY) };
  for (let n = 0; n < 7; n++) assert.equal(await statusOf(port, headers), 200);
  assert.equal(await statusOf(port, { ...headers, host: `rebound.test:${port}` }), 401);
  await http(port, 'PUT', '/api/v1/console/globalSession/stopGlobalSession?xid=a:1:1', { headers });
  await program.waitFor(/An operator acted user=namingserver .*result="refused: /);
});
