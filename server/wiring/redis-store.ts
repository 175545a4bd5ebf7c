import type { Store, StoreContext, StoreReport } from '../../store/contract.js';
import type { Address, Topology } from '../../store/redis/endpoint.js';
import { checkRedisStore, openRedisStore, type RedisStoreOptions } from '../../store/redis/open.js';
import { ConfigError } from '../config/setting.js';
import { redisStore as declared } from '../config/settings/redis-store.js';
import type { Settings } from '../config/settings.js';

function topologyOf({ redisStore }: Settings): Topology {
  const { mode, host, port, masterName, sentinelPassword: password } = redisStore;
  const lacking = ({ key }: { key: string }): ConfigError => new ConfigError(`store.redis.mode=${mode} needs ${key}.`);

  function addressesOf(name: 'sentinels' | 'clusterNodes'): Address[] {
    if (!redisStore[name]?.length) throw lacking(declared[name]);
    return redisStore[name].map((item) => {
      const [, host, port] = /^\[?(.+?)\]?:(\d+)$/.exec(item) ?? [];
      if (host !== undefined && Number(port) <= 65_535) return { host, port: Number(port) };
      throw new ConfigError(`${declared[name].key}: ${JSON.stringify(item)} is not valid; expected host:port`);
    });
  }

  if (mode === 'single') return { mode, address: { host, port } };
  if (mode === 'cluster') return { mode, seeds: addressesOf('clusterNodes') };
  if (masterName === undefined) throw lacking(declared.masterName);
  return { mode, sentinels: addressesOf('sentinels'), masterName, password };
}

/** With these, `new Link(options)` gives any part of the node a connection of its own to the store's Redis. */
export function redisOptionsOf(settings: Settings): RedisStoreOptions {
  const { password, database, replicas } = settings.redisStore;
  return { topology: topologyOf(settings), password, database, replicas };
}

export const open = async (settings: Settings, context: StoreContext): Promise<Store> =>
  openRedisStore(redisOptionsOf(settings), context);

/** For `verdict check`: changes nothing, and resolves with what it found or rejects with the problem. */
export const check = async (settings: Settings): Promise<StoreReport> => ({
  summary: await checkRedisStore(redisOptionsOf(settings)),
  warnings: [],
});
