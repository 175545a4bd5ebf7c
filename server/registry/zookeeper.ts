import { ZooKeeperClient } from '../remote/zookeeper.js';
import { addressOf, type Registry, type RegistryContext } from './registry.js';

export function create({ settings, self }: RegistryContext): Registry[] {
  const zooKeeper = new ZooKeeperClient('registry', settings);
  const path = `/registry/zk/${settings.zkCluster}/${addressOf(self)}`;
  const registry: Registry = {
    name: `zk ${zooKeeper.servers}`,
    periodMs: 2000,
    async renew() {
      const isNewSession = !zooKeeper.hasSession;
      const exists = await zooKeeper.exists(path);
      // The node of an earlier session or process would vanish with that session, so a new one takes it over.
      if (!exists || isNewSession) await zooKeeper.createEphemeral(path, 'true', exists);
    },
    leave: () => zooKeeper.close(),
    async check() {
      await zooKeeper.read(`/registry/zk/${settings.zkCluster}`);
      await zooKeeper.close();
    },
  };
  return [registry];
}
