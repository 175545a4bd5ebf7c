import { resolve } from 'node:path';
import type { Store, StoreContext, StoreReport } from '../../store/contract.js';
import { maskCredentials } from '../config/secrets.js';
import { ConfigError } from '../config/setting.js';
import type { Settings } from '../config/settings.js';

export function storeModeOf({ store }: Settings): 'file' | 'db' | 'redis' {
  const [sessions, locks] = [store.sessionMode ?? store.mode, store.lockMode ?? store.mode];
  if (sessions === 'raft' || locks === 'raft') {
    throw new ConfigError(
      'store.mode=raft is not supported. Drain the Raft cluster, then use db or redis for several nodes, or file for one. ' +
        'docs/swap.md has the steps.',
    );
  }
  if (sessions !== locks) {
    throw new ConfigError(
      `Transactions are set to the ${sessions} store and locks to the ${locks} store, but Verdict takes both in one ` +
        'atomic step. Let open transactions finish, then set store.session.mode and store.lock.mode to the same value.',
    );
  }
  return sessions;
}

/** Loaded on demand, so that a node pays only for its own store's driver. */
const STORES = {
  file: () => import('./file-store.js'),
  db: () => import('./sql-store.js'),
  redis: () => import('./redis-store.js'),
};

export const openStore = async (settings: Settings, context: StoreContext): Promise<Store> =>
  (await STORES[storeModeOf(settings)]()).open(settings, context);

export const checkStore = async (settings: Settings): Promise<StoreReport> =>
  (await STORES[storeModeOf(settings)]()).check(settings);

/** The driver, servers and database of a JDBC URL. Credentials can stand in many places, so nothing else is let through. */
function placeInUrl(url: string): string {
  const server = String.raw`(?:[\w.-]+|\[[\da-f:.]+\])(?::\d+)?`;
  const pattern = String.raw`^(jdbc:[\w:-]+://)(?:[^/?@]*@)?(${server}(?:,${server})*(?:/[\p{L}\d_$.-]*)?)(?:[?;]|$)`;
  return new RegExp(pattern, 'iu').exec(url)?.slice(1).join('') ?? '(see store.db.url)';
}

/** Which store this is and where, without credentials. */
export function describeStore({ store, fileStore, sqlStore, redisStore: redis }: Settings): string {
  const mode = store.sessionMode ?? store.mode;
  if (mode === 'file') return `file ${resolve(fileStore.dir, 'verdict')}`;
  if (mode === 'db') return `db ${placeInUrl(sqlStore.url ?? '')}`;
  if (mode === 'raft') return mode;
  const places = {
    single: `${redis.host}:${redis.port}`,
    sentinel: `master ${redis.masterName} of the Sentinels ${redis.sentinels}`,
    cluster: `cluster ${redis.clusterNodes}`,
  };
  return maskCredentials(`redis ${places[redis.mode]} database ${redis.database}`);
}
