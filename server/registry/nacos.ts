import type { Call, Fields } from '../remote/http-servers.js';
import { type NacosCall, NacosClient, type NacosReply } from '../remote/nacos.js';
import type { Registry, RegistryContext } from './registry.js';

const V1_PATH = '/v1/ns/instance';
const V3_PATH = '/v3/client/ns/instance';
const ALIVE = { v1: 10_200, v3: 0 };
const UNKNOWN_INSTANCE = { v1: 20_404, v3: 21_003 };

function expectDone({ api, reply }: NacosReply): void {
  const isDone = api === 'v1' ? reply.expect(200).text.trim() === 'ok' : reply.json<{ code: number }>().code === 0;
  if (!isDone) throw reply.unexpected();
}

export function create({ settings, self }: RegistryContext): Registry[] {
  const nacos = new NacosClient('registry', settings);
  const { nacosApplication: service, nacosGroup: groupName } = settings;
  const instance: Fields = {
    namespaceId: settings.nacosNamespace ?? 'public',
    groupName,
    clusterName: settings.nacosCluster,
    ip: self.host,
    port: self.port,
    ephemeral: true,
  };
  const v3 = { ...instance, serviceName: service };
  const v1 = { ...instance, serviceName: `${groupName}@@${service}` };
  const inBoth = (method: Call['method'], suffix = ''): NacosCall => ({
    v3: { method, path: V3_PATH + suffix, query: v3 },
    v1: { method, path: V1_PATH + suffix, query: v1 },
  });
  let isRegistered = false;

  /** Tells whether Nacos still knows the instance. */
  async function beat(): Promise<boolean> {
    const { api, reply } = await nacos.send({
      v3: { method: 'POST', path: V3_PATH, query: { ...v3, heartBeat: true } },
      v1: { method: 'PUT', path: `${V1_PATH}/beat`, query: v1 },
    });
    const { code } = reply.json<{ code: number }>();
    if (code !== ALIVE[api] && code !== UNKNOWN_INSTANCE[api]) throw reply.unexpected();
    return code === ALIVE[api];
  }

  const registry: Registry = {
    name: `nacos ${nacos.servers}`,
    periodMs: 5000,
    async renew() {
      // Registering again would undo a weight or an "offline" that an operator has set.
      if (isRegistered && (await beat())) return;
      expectDone(await nacos.send(inBoth('POST')));
      isRegistered = true;
    },
    leave: async () => expectDone(await nacos.send(inBoth('DELETE'))),
    async check() {
      (await nacos.send(inBoth('GET', '/list'))).reply.json();
    },
  };
  return [registry];
}
