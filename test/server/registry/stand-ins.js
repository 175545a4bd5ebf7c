// Stand-ins for the servers that cannot be installed for tests, written from those servers' source and documentation.
import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

const NOT_FOUND = [404, { status: 404, error: 'Not Found' }];

/** `answer` gives `[status, body]`, or nothing for a 404. The result is `state`, with `address` and `requests`. */
export async function standIn(t, answer, state = {}) {
  state.requests = [];
  const server = createServer(async (incoming, response) => {
    const url = new URL(incoming.url, 'http://127.0.0.1');
    const request = {
      route: `${incoming.method} ${decodeURIComponent(url.pathname)}`,
      target: incoming.url,
      query: Object.fromEntries(url.searchParams),
      headers: incoming.headers,
      body: await text(incoming),
    };
    state.requests.push(request);
    const [status, body = ''] = (await answer(request)) ?? NOT_FOUND;
    request.status = status;
    response.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return Object.assign(state, { address: `127.0.0.1:${server.address().port}` });
}

export const NACOS_ACCOUNT = { username: 'nacos', password: 'p&ss wörd+' };

export const NACOS_KEY = { id: 'key', secret: 'hush+/=' };

/** As hosted Nacos does. test/interop/config-libraries.test.js holds this against the Java client's signatures. */
function isSigned({ route, query, headers }) {
  const sign = (text) => createHmac('sha1', NACOS_KEY.secret).update(text).digest('base64');
  if (route.includes('/ns/')) {
    return query.ak === NACOS_KEY.id && query.data?.endsWith(query.serviceName) && query.signature === sign(query.data);
  }
  const parts = [query.tenant ?? query.namespaceId, query.group ?? query.groupName, headers.timestamp];
  return (
    headers['spas-accesskey'] === NACOS_KEY.id && headers['spas-signature'] === sign(parts.filter(Boolean).join('+'))
  );
}

/**
 * A Nacos that demands a login or a signature. `api` is 'v1' (before 3.0) or 'v3' (3.2), and can be changed.
 * `outage`, while it is set, is the answer to everything.
 */
export function nacosStandIn(t, api, configs = {}) {
  const nacos = { api, instances: new Set(), tokens: new Set(), logins: 0, tokenTtl: 18_000, isOpen: false };

  function logIn({ body }) {
    const { username, password } = Object.fromEntries(new URLSearchParams(body));
    if (username !== NACOS_ACCOUNT.username || password !== NACOS_ACCOUNT.password) return [403, 'user not found!'];
    const accessToken = `token-${++nacos.logins}`;
    nacos.tokens.add(accessToken);
    return [200, { accessToken, tokenTtl: nacos.tokenTtl, globalAdmin: true }];
  }

  function routesFor(query) {
    const service = nacos.api === 'v1' ? query.serviceName : `${query.groupName}@@${query.serviceName}`;
    const id = [query.namespaceId, service, query.clusterName, query.ip, query.port].join(' ');
    const content =
      configs[[query.tenant ?? query.namespaceId, query.group ?? query.groupName, query.dataId].join(' ')];
    const change = (how, reply) => {
      nacos.instances[how](id);
      return [200, reply];
    };
    const result = (code, data = null) => ({ code, message: code === 0 ? 'success' : 'not found', data });
    const v1 = {
      'POST /nacos/v1/ns/instance': () => change('add', 'ok'),
      'PUT /nacos/v1/ns/instance/beat': () => [200, { code: nacos.instances.has(id) ? 10_200 : 20_404 }],
      'DELETE /nacos/v1/ns/instance': () => change('delete', 'ok'),
      'GET /nacos/v1/ns/instance/list': () => [
        200,
        { hosts: [...nacos.instances].filter((one) => one.includes(` ${service} `)) },
      ],
      'GET /nacos/v1/cs/configs': () => (content ? [200, content] : [404, 'config data not exist\n']),
    };
    const v3 = {
      'POST /nacos/v3/client/ns/instance': () =>
        query.heartBeat === 'true'
          ? [200, result(nacos.instances.has(id) ? 0 : 21_003)]
          : change('add', result(0, 'ok')),
      'DELETE /nacos/v3/client/ns/instance': () => change('delete', result(0, 'ok')),
      'GET /nacos/v3/client/ns/instance/list': () => [200, result(0, [])],
      'GET /nacos/v3/client/cs/config': () => [200, content ? result(0, { content }) : result(20_004)],
    };
    return nacos.api === 'v1' ? v1 : v3;
  }

  function answer(request) {
    if (nacos.outage) return nacos.outage;
    if (request.route.endsWith('/listener')) return new Promise(() => {});
    const loginPath = nacos.api === 'v1' ? '/v1/auth/users/login' : '/v3/auth/user/login';
    if (request.route === `POST /nacos${loginPath}`) return logIn(request);
    const handle = routesFor(request.query)[request.route];
    const isAdmitted = nacos.isOpen || nacos.tokens.has(request.query.accessToken) || isSigned(request);
    if (handle && !isAdmitted) return [403, 'token invalid!'];
    return handle?.();
  }
  return standIn(t, answer, nacos);
}

export const CONSUL_TOKEN = 'consul-secret';

export function consulStandIn(t, values = {}) {
  const consul = { services: new Map(), leader: '127.0.0.1:8300' };
  function answer({ route, query, headers, body }) {
    const after = (prefix) => (route.startsWith(prefix) ? route.slice(prefix.length) : undefined);
    if (route === 'GET /v1/status/leader') return [200, JSON.stringify(consul.leader)];
    if (headers['x-consul-token'] !== CONSUL_TOKEN) return [403, 'ACL not found'];
    if (route === 'PUT /v1/agent/service/register') {
      consul.services.set(JSON.parse(body).ID, JSON.parse(body));
      return [200];
    }
    if (consul.services.delete(after('PUT /v1/agent/service/deregister/'))) return [200];
    if (consul.services.has(after('GET /v1/agent/service/'))) return [200, {}];
    const value = values[after('GET /v1/kv/')];
    if (value === undefined) return [404];
    return [200, 'raw' in query ? value : [{ Value: Buffer.from(value).toString('base64') }]];
  }
  return standIn(t, answer, consul);
}

/** With an `account`, it demands a token as 2.4 and later do. It replaces a record only for a higher term. */
export function namingserverStandIn(t, account) {
  const naming = { nodes: new Map(), token: 'Bearer first' };
  function answer({ route, query, headers, body }) {
    if (account && route === 'POST /api/v1/auth/login') {
      const { username, password } = JSON.parse(body);
      const isRight = username === account.username && password === account.password;
      return [200, isRight ? { code: '200', data: naming.token } : { code: '401', message: 'Login failed' }];
    }
    if (account && headers.authorization !== naming.token) return [401];
    if (route === 'GET /naming/v1/clusters') return [200, []];
    const id = [query.namespace, query.clusterName, query.unit].join(' ');
    if (route === 'POST /naming/v1/unregister') naming.nodes.delete(id);
    else if (route !== 'POST /naming/v1/register') return undefined;
    else if (!(naming.nodes.get(id)?.term >= JSON.parse(body).term)) naming.nodes.set(id, JSON.parse(body));
    return [200, { code: '200', message: 'done' }];
  }
  return standIn(t, answer, naming);
}
