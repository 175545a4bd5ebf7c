import type { Root } from '../config/settings/remote.js';
import { HttpServers, type Reply } from './http-servers.js';

export const base64 = (text: string): string => Buffer.from(text).toString('base64');

/** etcd's JSON gateway, as of 3.4. */
export class EtcdClient {
  readonly servers: HttpServers;

  constructor(root: Root, addresses: readonly string[], timeoutMs?: number) {
    this.servers = new HttpServers(`${root}.etcd3.serverAddr`, addresses, { defaultPort: 2379, timeoutMs });
  }

  post(path: string, json: object): Promise<Reply> {
    return this.servers.send({ method: 'POST', path: `/v3/${path}`, json });
  }

  async get(key: string): Promise<Buffer | undefined> {
    const reply = await this.post('kv/range', { key: base64(key) });
    const { header, kvs } = reply.json<{ header: object; kvs: { value?: string }[] }>();
    if (header === undefined) throw reply.unexpected('That is not an answer of etcd');
    return kvs?.[0] && Buffer.from(kvs[0].value ?? '', 'base64');
  }
}
