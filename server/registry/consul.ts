import { isIPv6 } from 'node:net';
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
      TCP: isIPv6(self.host) ? `[${self.host}]:${self.port}` : addressOf(self),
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
    },
  };
  return [registry];
}
