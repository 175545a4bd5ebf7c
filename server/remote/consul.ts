import type { Root } from '../config/settings/remote.js';
import { Unavailable } from './failures.js';
import { type Call, HttpServers, type Reply } from './http-servers.js';

interface Access {
  readonly consulServer: string | undefined;
  readonly consulToken: string | undefined;
}

export class ConsulClient {
  readonly servers: HttpServers;

  constructor(
    private readonly root: Root,
    private readonly access: Access,
    timeoutMs?: number,
  ) {
    const addresses = access.consulServer === undefined ? [] : [access.consulServer];
    this.servers = new HttpServers(`${root}.consul.serverAddr`, addresses, { defaultPort: 8500, timeoutMs });
  }

  async send(call: Call): Promise<Reply> {
    const reply = await this.servers.send({ ...call, headers: () => ({ 'x-consul-token': this.access.consulToken }) });
    if (reply.isRefusal) throw reply.unexpected(`Check ${this.root}.consul.aclToken`);
    return reply;
  }

  /** Rejects unless this is Consul and it has a leader. The 404 of a missing key or service proves neither. */
  async checkLeader(): Promise<void> {
    const reply = (await this.send({ method: 'GET', path: '/v1/status/leader' })).expect(200);
    if (reply.text.trim() === '""') throw new Unavailable('There is no Consul leader');
    if (!/^".+"$/.test(reply.text.trim())) throw reply.unexpected('Expected the address of a Consul leader');
  }
}
