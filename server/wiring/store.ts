import type { Store, StoreContext } from '../../store/contract.js';
import { openFileStore } from '../../store/file/open.js';
import { ConfigError } from '../config/setting.js';
import type { Settings } from '../config/settings.js';

const MiB = 1024 * 1024;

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

export async function openStore(settings: Settings, context: StoreContext): Promise<Store> {
  const mode = storeModeOf(settings);
  if (mode !== 'file') throw new ConfigError(`store.mode=${mode} is not supported. Use file.`);
  const { dir, flushMode, compactAtMiB, memoryMiB } = settings.fileStore;
  if (flushMode === 'async') {
    context.log.warn('store.file.flushDiskMode=async: a power cut can lose the last second of acknowledged work');
  }
  const options = {
    dir,
    synced: flushMode === 'sync',
    compactAtBytes: compactAtMiB * MiB,
    liveBytesMax: memoryMiB * MiB,
  };
  return openFileStore(options, context);
}
