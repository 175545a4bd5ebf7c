import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '#bench/rig/programs.js';
import { healthRoutes, StoreWatch } from '#server/admin/api/health.js';
import { createRouter } from '#server/admin/http/router.js';
import { HttpServer } from '#server/admin/http/server.js';
import { BadRequest } from '#server/admin/route.js';
import { Logger } from '#server/log.js';
import { Listener } from '#server/rpc/listener.js';
import { http } from './operator.js';

const log = new Logger('error', 'text', { write() {} });
const open = (path, handle) => ({ methods: ['GET', 'POST'], path, access: 'open', handle });
const echo = open('/echo', ({ parameters, body }) => ({ body: { parameters: [...parameters], body } }));

async function serve(t, routes, patienceMs) {
  const server = new HttpServer(createRouter(routes, { admit: async () => ({ user: undefined }) }, log), patienceMs);
  const listener = new Listener({ connectionsMax: 100, greetingMs: 60_000 }, log);
  const port = await listener.listen(0, '127.0.0.1');
  listener.serve([server]);
  t.after(() => listener.close());
  return port;
}

function rawClient(port) {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => {});
  const client = { socket, received: '', closed: new Promise((resolve) => socket.on('close', resolve)) };
  socket.on('data', (chunk) => {
    client.received += chunk;
  });
  return client;
}

test('parameters come from the query and a form body', async (t) => {
  const headers = { 'content-type': 'application/x-www-form-urlencoded; charset=UTF-8' };
  const { body } = await http(await serve(t, [echo]), 'POST', '/echo?a=%E4%B8%AD', { headers, body: 'b=2' });
  assert.deepEqual(Object.fromEntries(body.parameters), { a: '中', b: '2' });
});

test('requests are served when they come a byte at a time, and several to a connection', async (t) => {
  const client = rawClient(await serve(t, [echo]));
  for (const byte of 'GET /echo?n=1 HTTP/1.1\r\nHost: x\r\n\r\n') {
    client.socket.write(byte);
    await sleep(1);
  }
  client.socket.write('POST /echo?n=2 HTTP/1.1\r\nHost: x\r\nContent-Length: 2\r\nConnection: close\r\n\r\nhi');
  await client.closed;
  assert.match(client.received, /\["n","1"\].*\["n","2"\]\],"body":"hi"/s);
});

test('wrong paths, methods, parameters and sizes are each named', async (t) => {
  const thrower = (path, error) => open(path, () => Promise.reject(error));
  const port = await serve(t, [echo, thrower('/bad', new BadRequest('n is odd')), thrower('/bug', new Error('db7'))]);
  const ask = async (...args) => {
    const { status, body } = await http(port, ...args);
    return [status, body.message];
  };
  assert.deepEqual(await ask('GET', '/nothing'), [404, 'there is no such route']);
  assert.deepEqual(await ask('PUT', '/echo'), [405, 'this route takes GET, POST']);
  assert.deepEqual(await ask('GET', '/bad'), [400, 'n is odd']);
  assert.deepEqual(await ask('GET', '/bug'), [500, 'the request failed']);
  assert.deepEqual(await ask('POST', '/echo', { body: 'x'.repeat(16_385) }), [413, 'the body is over 16384 bytes']);
  assert.deepEqual(await ask('POST', '/echo', { body: 'x'.repeat(16_384) }), [200, undefined]);
  assert.deepEqual(await ask('GET', '/echo', { headers: { big: 'x'.repeat(17_000) } }), [431, undefined]);
});

test('a client that dawdles over its headers or body is cut off, but a slow route is not', async (t) => {
  const port = await serve(t, [echo, open('/slow', () => sleep(1000, { body: 'late' }))], 500);
  const starts = ['GET /echo HTTP/1.1\r\nX: ', 'POST /echo HTTP/1.1\r\nHost: x\r\nContent-Length: 9999\r\n\r\n'];
  const dawdlers = starts.map((start) => {
    const { socket } = rawClient(port);
    socket.write(start);
    const drip = setInterval(() => socket.write('x'), 50);
    t.after(() => clearInterval(drip));
    return socket;
  });
  assert.equal((await http(port, 'GET', '/slow')).body, 'late');
  await until('both are closed', () => dawdlers.every((socket) => socket.destroyed));
});

test('a route learns that its client left, and one connection cannot pile up requests', async (t) => {
  const signals = [];
  const port = await serve(t, [open('/poll', ({ signal }) => signals.push(signal) && once(signal, 'abort'))]);
  const poll = 'GET /poll HTTP/1.1\r\nHost: x\r\n\r\n';
  const leaver = rawClient(port);
  leaver.socket.write(poll);
  await until('the route is called', () => signals.length === 1);
  leaver.socket.destroy();
  await until('the route is told', () => signals[0].aborted);

  const piler = rawClient(port);
  piler.socket.write(poll.repeat(100));
  await until('it is closed', () => piler.socket.destroyed);
  assert.ok(signals.length <= 9);
});

test('readiness follows the node and the store, and health only the node', async (t) => {
  const state = { isReady: false, ping: async () => {} };
  const port = await serve(
    t,
    healthRoutes(new StoreWatch(state, log), () => state.isReady),
  );
  const both = async () => [(await http(port, 'GET', '/health')).body, (await http(port, 'GET', '/ready')).status];
  assert.deepEqual(await both(), ['not_ok', 503]);
  state.isReady = true;
  assert.deepEqual(await both(), ['ok', 200]);
  state.ping = () => Promise.reject(new Error('gone'));
  assert.deepEqual(await both(), ['ok', 503]);
  state.ping = async () => {};
  assert.deepEqual(await both(), ['ok', 200]);
});
