import { base64, EtcdClient } from '../remote/etcd.js';
import { addressOf, type Registry, type RegistryContext } from './registry.js';

const LEASE_SECONDS = 10;

export function create({ settings, self }: RegistryContext): Registry[] {
  const etcd = new EtcdClient('registry', settings.etcdServers);
  const address = addressOf(self);
  const key = `registry-seata-${settings.etcdCluster}-${address}`;
  /** The lease that the key was put with. It is text because it has 64 bits. */
  let lease: string | undefined;

  async function isListed(): Promise<boolean> {
    if (lease === undefined) return false;
    const { result } = (await etcd.post('lease/keepalive', { ID: lease })).json<{ result: { TTL?: string } }>();
    return Number(result?.TTL) > 0 && (await etcd.get(key)) !== undefined;
  }

  const registry: Registry = {
    name: `etcd3 ${etcd.servers}`,
    periodMs: 3000,
    async renew() {
      if (await isListed()) return;
      const granted = await etcd.post('lease/grant', { TTL: LEASE_SECONDS });
      const { ID } = granted.json<{ ID: string }>();
      if (ID === undefined) throw granted.unexpected();
      (await etcd.post('kv/put', { key: base64(key), value: base64(address), lease: ID })).json();
      lease = ID;
    },
    async leave() {
      // Not a delete: a successor at the same address may have put the key with a lease of its own.
      if (lease !== undefined) (await etcd.post('lease/revoke', { ID: lease })).expect(200, 404);
    },
    async check() {
      await etcd.get(key);
    },
  };
  return [registry];
}
