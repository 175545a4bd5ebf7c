import { ConfigError } from '../config/setting.js';
import { accountOf } from '../remote/account.js';
import { type Call, HttpServers, type Reply } from '../remote/http-servers.js';
import { VERSION } from '../version.js';
import type { Registry, RegistryContext } from './registry.js';

const KEY = 'registry.seata.serverAddr';

/** Namingservers share nothing, so each is a registry of its own. */
export function create(context: RegistryContext): Registry[] {
  const { namingServers } = context.settings;
  if (namingServers.length === 0) throw new ConfigError(`${KEY} is not set`);
  return namingServers.map((address) => registryAt(address, context));
}

function registryAt(address: string, { settings, self, mappedGroups }: RegistryContext): Registry {
  const server = new HttpServers(KEY, [address], { defaultPort: 8081 });
  const account = accountOf(settings.namingUsername, settings.namingPassword);
  // Seata picks a new unit at each start. The namingserver then keeps a crashed node's old one for ever.
  const unit = `${self.host}-${self.port}`;
  const scope = { namespace: settings.namingNamespace, clusterName: settings.namingCluster, unit };
  const { host, port } = self;
  const endpoints = { control: { host, port, protocol: 'http' }, transaction: { host, port, protocol: 'netty' } };
  let token: string | undefined;
  let groups: readonly string[] | undefined;
  let term = 0;

  const refusal = (reply: Reply): Error =>
    reply.unexpected('Check registry.seata.username and registry.seata.password');

  /** Releases before 2.4 have no login, so it waits until one is asked for. */
  async function send(call: Call): Promise<Reply> {
    const withToken = { ...call, headers: () => ({ authorization: token }) };
    let reply = await server.send(withToken);
    if (reply.isRefusal && account) {
      const login = await server.send({ method: 'POST', path: '/api/v1/auth/login', json: account });
      const { code, data } = login.isRefusal ? {} : login.json<{ code: string; data: string }>();
      if (`${code}` !== '200' || !data) throw refusal(login);
      token = data;
      reply = await server.send(withToken);
    }
    if (reply.isRefusal) throw refusal(reply);
    return reply;
  }

  async function post(action: 'register' | 'unregister'): Promise<void> {
    // A null unit means this node's own, both when it registers and when it is removed.
    const vGroup = Object.fromEntries((groups ?? []).map((group) => [group, null]));
    const metadata = { ...settings.metadata, 'cluster-type': 'default', vGroup };
    const state = { weight: 1, healthy: true, role: 'MEMBER', term, timestamp: Date.now(), version: VERSION };
    const json = { ...scope, ...endpoints, ...state, metadata };
    const reply = await send({ method: 'POST', path: `/naming/v1/${action}`, query: scope, json });
    if (`${reply.json<{ code: string }>().code}` !== '200') throw reply.unexpected();
  }

  /** The namingserver replaces its record, and wakes clients, only for a higher term. */
  function raiseTerm(): void {
    term = Math.max(Date.now(), term + 1);
  }

  return {
    name: `seata ${server}`,
    periodMs: settings.namingPeriodMs,
    callsFrom: server.hosts,
    async renew() {
      // While the store is away, the node stays listed with the groups that it last read.
      const current = await mappedGroups().catch((error) => groups ?? Promise.reject(error));
      const sorted = current.toSorted();
      if (JSON.stringify(sorted) !== JSON.stringify(groups)) raiseTerm();
      groups = sorted;
      await post('register');
    },
    async leave() {
      if (groups === undefined) return;
      raiseTerm();
      await post('unregister');
    },
    async check() {
      (await send({ method: 'GET', path: '/naming/v1/clusters', query: { namespace: scope.namespace } })).json();
    },
  };
}
