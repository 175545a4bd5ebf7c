import { ConsulClient } from '../../remote/consul.js';
import type { Settings } from '../settings.js';
import { type Centre, READ_TIMEOUT_MS } from './centre.js';

export function open(settings: Settings['centre']): Centre {
  const consul = new ConsulClient('config', settings, READ_TIMEOUT_MS);

  async function readEntry(key: string): Promise<Buffer | undefined> {
    const path = `/v1/kv/${key.replace(/^\//, '').split('/').map(encodeURIComponent).join('/')}`;
    const reply = (await consul.send({ method: 'GET', path, query: { raw: true } })).expect(200, 404);
    return reply.status === 200 ? reply.bytes : undefined;
  }

  return {
    origin: `Consul ${consul.servers}`,
    documentName: settings.consulDocument,
    async readDocument() {
      await consul.checkLeader();
      return readEntry(settings.consulDocument);
    },
    readEntry,
  };
}
