// An operator's HTTP client, and a node with a known password.
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { verdictFor } from '../../support/clients.js';

export const ACCOUNT = { username: 'ada', password: 'correct horse' };
export const LOGIN_PROPERTIES = {
  'console.user.username': ACCOUNT.username,
  'console.user.password': ACCOUNT.password,
};

/** Unlike `fetch`, sends only the headers that it is given. `from` is the loopback address to send from. */
export function http(port, method, path, { headers, body, from } = {}) {
  return new Promise((resolve, reject) => {
    const options = { host: '127.0.0.1', port, method, path, headers, localAddress: from, agent: false };
    const sent = request(options, async (response) => {
      const content = await text(response);
      const isJson = content !== '' && response.headers['content-type']?.startsWith('application/json');
      resolve({ status: response.statusCode, headers: response.headers, body: isJson ? JSON.parse(content) : content });
    });
    sent.on('error', reject).end(body);
  });
}

export const logIn = (port, account = ACCOUNT, options = {}) =>
  http(port, 'POST', '/api/v1/auth/login', { body: JSON.stringify(account), ...options });

/** Logs in. The result takes a method, a path under /api/v1/ and parameters, and resolves with the envelope. */
export async function apiOf(port, token) {
  const authorization = token ?? (await logIn(port)).body.data;
  return async (method, path, parameters = {}) =>
    (await http(port, method, `/api/v1/${path}?${new URLSearchParams(parameters)}`, { headers: { authorization } }))
      .body;
}

export async function operatedNode(t, properties = {}, options = {}) {
  const node = await verdictFor(t, { ...LOGIN_PROPERTIES, ...properties }, options);
  node.api = await apiOf(node.port);
  return node;
}

/** Serves `listener` on loopback for one test, and resolves with the port. */
export async function siteFor(t, listener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  t.after(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return server.address().port;
}

/** The settings of a node whose namingserver is on 127.0.0.1. The stand-in only accepts its registration. */
export async function namingserverFor(t) {
  const port = await siteFor(t, (_request, response) => response.end('{"code":"200"}'));
  return { 'registry.type': 'seata', 'registry.seata.serverAddr': `127.0.0.1:${port}` };
}
