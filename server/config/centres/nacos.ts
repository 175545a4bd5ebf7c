import { isMissingEntry, NacosClient } from '../../remote/nacos.js';
import { warning } from '../notice.js';
import type { Settings } from '../settings.js';
import { type Centre, READ_TIMEOUT_MS } from './centre.js';

const V3_NO_SUCH_ENTRY = 20_004;

export function open(settings: Settings['centre']): Centre {
  const nacos = new NacosClient('config', settings, READ_TIMEOUT_MS);
  const { nacosNamespace: namespace, nacosGroup: group, nacosDocument: documentName } = settings;

  async function readEntry(dataId: string): Promise<Buffer | undefined> {
    const { api, reply } = await nacos.send({
      resource: namespace === undefined ? group : `${namespace}+${group}`,
      v3: { method: 'GET', path: '/v3/client/cs/config', query: { dataId, groupName: group, namespaceId: namespace } },
      v1: { method: 'GET', path: '/v1/cs/configs', query: { dataId, group, tenant: namespace } },
    });
    if (api === 'v1') {
      if (isMissingEntry(reply)) return undefined;
      if (reply.status === 404) throw reply.unexpected('Check config.nacos.serverAddr and config.nacos.contextPath');
      return reply.expect(200).bytes;
    }
    const { code, data } = reply.json<{ code: number; data: { content?: string } | null }>();
    if (code === V3_NO_SUCH_ENTRY) return undefined;
    if (code !== 0 || typeof data?.content !== 'string') throw reply.unexpected();
    return Buffer.from(data.content);
  }

  return {
    origin: `Nacos ${nacos.servers} (namespace ${namespace ?? 'public'}, group ${group})`,
    documentName,
    get notices() {
      if (!nacos.isLoginRefused) return [];
      const message = 'Nacos turns down the login but serves without one, so its authentication seems to be off';
      return [warning(message, 'Correct config.nacos.username and password before it is switched on')];
    },
    readDocument: () => readEntry(documentName),
    readEntry,
  };
}
