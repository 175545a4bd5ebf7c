import type { Store, StoreContext, StoreReport } from '../../store/contract.js';
import { ConfigError } from '../config/setting.js';
import type { Settings } from '../config/settings.js';

export function storeModeOf({ store }: Settings): 'file' | 'db' | 'redis' {
  const [sessions, locks] = [store.sessionMode ?? store.mode, store.lockMode ?? store.mode];
  if (sessions === 'raft' || locks === 'raft') {
    throw new ConfigError(
      'store.mode=raft is not supported. Drain the Raft cluster, then use db or redis for several nodes, or file for one.',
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
