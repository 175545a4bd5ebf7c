import { readFileSync } from 'node:fs';
import type { ConnectionOptions } from 'node:tls';
import { causeOf } from '../../store/base/runtime.js';
import type { Store, StoreContext, StoreReport } from '../../store/contract.js';
import type { Address, Topology } from '../../store/redis/endpoint.js';
import { checkRedisStore, openRedisStore, type RedisStoreOptions } from '../../store/redis/open.js';
import { ConfigError } from '../config/setting.js';
import { redisStore as declared } from '../config/settings/redis-store.js';
import type { Settings } from '../config/settings.js';

function topologyOf({ redisStore }: Settings): Topology {
  const { mode, host, port, masterName, sentinelUsername: username, sentinelPassword: password } = redisStore;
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
  return { mode, sentinels: addressesOf('sentinels'), masterName, username, password };
}

function tlsOf({ redisStore }: Settings): ConnectionOptions | undefined {
  function read(name: 'tlsCaFile' | 'tlsCertFile' | 'tlsKeyFile'): Buffer | undefined {
    const path = redisStore[name];
    try {
      return path === undefined ? undefined : readFileSync(path);
    } catch (error) {
      throw new ConfigError(`${declared[name].key}: ${causeOf(error)}`);
    }
  }

  const [ca, cert, key] = [read('tlsCaFile'), read('tlsCertFile'), read('tlsKeyFile')];
  if ((cert === undefined) !== (key === undefined)) {
    throw new ConfigError(`${declared.tlsCertFile.key} and ${declared.tlsKeyFile.key} must be set together.`);
  }
  const servername = redisStore.tlsServerName;
  return redisStore.tls || ca || cert || servername ? { ca, cert, key, servername } : undefined;
}

/** With these, `new Link(options)` gives any part of the node a connection of its own to the store's Redis. */
export function redisOptionsOf(settings: Settings): RedisStoreOptions {
  const { username, password, database, replicas, allowsEviction } = settings.redisStore;
  return {
    topology: topologyOf(settings),
    username,
    password,
    tls: tlsOf(settings),
    database,
    replicas,
    allowsEviction,
  };
}

export const open = async (settings: Settings, context: StoreContext): Promise<Store> =>
  openRedisStore(redisOptionsOf(settings), context);

/** For `verdict check`: changes nothing, and resolves with what it found or rejects with the problem. */
export const check = async (settings: Settings): Promise<StoreReport> => checkRedisStore(redisOptionsOf(settings));
