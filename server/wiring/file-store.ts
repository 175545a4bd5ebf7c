import { systemClock } from '../../store/base/runtime.js';
import type { Store, StoreContext, StoreReport } from '../../store/contract.js';
import { checkFileStore, openFileStore } from '../../store/file/open.js';
import { advertisedHost } from '../config/advertised-host.js';
import type { Settings } from '../config/settings.js';

const MiB = 1024 * 1024;

export function open(settings: Settings, context: StoreContext): Promise<Store> {
  const { dir, flushMode, compactAtMiB, memoryMiB } = settings.fileStore;
  const sizes = { compactAtBytes: compactAtMiB * MiB, liveBytesMax: memoryMiB * MiB };
  const groupScope = { namespace: settings.registry.namingNamespace, cluster: settings.registry.namingCluster };
  const place = { dir, port: settings.node.port || undefined };
  return openFileStore({ ...place, synced: flushMode === 'sync', ...sizes, groupScope }, context);
}

/** For `verdict check`: changes nothing, and resolves with what it found or rejects with the problem. */
export function check(settings: Settings): Promise<StoreReport> {
  const self = { host: advertisedHost(settings), port: settings.node.port };
  const { outcomeRetentionMs } = settings.transactions;
  return checkFileStore({ dir: settings.fileStore.dir }, { clock: systemClock, self, outcomeRetentionMs });
}
