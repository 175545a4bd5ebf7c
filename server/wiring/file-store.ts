import type { Store, StoreContext } from '../../store/contract.js';
import { logFolderOf, openFileStore } from '../../store/file/open.js';
import type { Settings } from '../config/settings.js';

const MiB = 1024 * 1024;

export function open(settings: Settings, context: StoreContext): Promise<Store> {
  const { dir, flushMode, compactAtMiB, memoryMiB } = settings.fileStore;
  if (flushMode === 'async') {
    context.log.warn('store.file.flushDiskMode=async: a power cut can lose the last second of acknowledged work');
  }
  const sizes = { compactAtBytes: compactAtMiB * MiB, liveBytesMax: memoryMiB * MiB };
  return openFileStore({ dir, synced: flushMode === 'sync', ...sizes }, context);
}

/** For `verdict check`: changes nothing, and resolves with what it found or rejects with the problem. */
export async function check(settings: Settings): Promise<string> {
  return logFolderOf(settings.fileStore.dir);
}
