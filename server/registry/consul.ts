import { hostInUrl } from '../config/advertised-host.js';
import { ConsulClient } from '../remote/consul.js';
import { addressOf, type Registry, type RegistryContext } from './registry.js';

export function create({ settings, self }: RegistryContext): Registry[] {
  const consul = new ConsulClient('registry', settings);
  const id = `${settings.consulCluster}-${addressOf(self)}`;
  const service = {
    ID: id,
    Name: settings.consulCluster,
    Tags: ['services'],
    Address: self.host,
    Port: self.port,
    Check: {
      TCP: `${hostInUrl(self.host)}:${self.port}`,
      Interval: '10s',
      Timeout: '1s',
      DeregisterCriticalServiceAfter: '20s',
      // The node serves already. Without this, clients would not see it until the first check.
      Status: 'passing',
    },
  };
  const idInPath = encodeURIComponent(id);
  let isRegistered = false;

  async function isKnown(): Promise<boolean> {
    const reply = await consul.send({ method: 'GET', path: `/v1/agent/service/${idInPath}` });
    return reply.expect(200, 404).status === 200;
  }

  /** Asks by the route that Consul's own UI uses. That route is not promised, so only a clear "no" counts. */
  async function checkRightToRegister(): Promise<void> {
    const json = [{ Resource: 'service', Segment: service.Name, Access: 'write' }];
    const reply = await consul
      .send({ method: 'POST', path: '/v1/internal/acl/authorize', json })
      .catch(() => undefined);
    if (reply?.status !== 200 || !/"Allow":\s*false/.test(reply.text)) return;
    throw new Error(
      `registry.consul.aclToken may not register the service. Grant it service:write on ${service.Name}.`,
    );
  }

  const registry: Registry = {
    name: `consul ${consul.servers}`,
    periodMs: 5000,
    async renew() {
      if (isRegistered && (await isKnown())) return;
      (await consul.send({ method: 'PUT', path: '/v1/agent/service/register', json: service })).expect(200);
      isRegistered = true;
    },
    async leave() {
      (await consul.send({ method: 'PUT', path: `/v1/agent/service/deregister/${idInPath}` })).expect(200, 404);
    },
    async check() {
      await consul.checkLeader();
      await isKnown();
      await checkRightToRegister();
    },
  };
  return [registry];
}
