import { randomInt } from 'node:crypto';
import { resolve } from 'node:path';
import { causeOf, type Log } from '../base/runtime.js';
import { type GroupScope, type StoreContext, StoreOpenError, type StoreReport } from '../contract.js';
import { createFolder, realDisk } from './disk.js';
import { FileStore, type FileStoreOptions } from './file-store.js';
import { type FolderLock, lockFolder } from './folder-lock.js';
import { applyPlan } from './import/apply.js';
import { describeSite } from './import/check.js';
import type { ReadContext } from './import/contents.js';
import { planImport, type Site } from './import/plan.js';
import { liveBytesPossible, memoryLimits } from './memory.js';

export interface Place {
  /** Seata's `store.file.dir`. */
  readonly dir: string;
  /** The port that this node listens on, if it advertises another. Seata names its folder after it. */
  readonly port?: number;
}

export interface FolderOptions extends Place, Pick<FileStoreOptions, 'synced' | 'compactAtBytes' | 'liveBytesMax'> {
  /** Where the groups of an imported vgroup_mapping.json belong, which that file does not say. */
  readonly groupScope?: GroupScope;
}

const CLEAN_UP_DELAY_MS = 5;
const DEFAULT_SCOPE: GroupScope = { namespace: 'public', cluster: 'default' };

/** Unlike Seata's folder, ours does not depend on the port: a node restarted on another port keeps its data. */
export const logFolderOf = (dir: string): string => resolve(dir, 'verdict');

const siteOf = ({ dir, port }: Place, { self }: ReadContext): Site => ({
  dir: resolve(dir),
  logFolder: logFolderOf(dir),
  port: port ?? self.port,
});

function asOpenError(error: unknown, { logFolder }: Site): StoreOpenError {
  if (error instanceof StoreOpenError) return error;
  return new StoreOpenError(`Cannot open the file store in ${logFolder} (store.file.dir): ${causeOf(error)}`);
}

function liveBytesWithinLimits(wanted: number, log: Log): number {
  const possible = liveBytesPossible(memoryLimits());
  if (wanted <= possible) return wanted;
  log.info('The heap or the container has no room for verdict.store.file.memoryMiB, so a lower limit applies', {
    memoryMiB: Math.floor(possible / 2 ** 20),
  });
  return possible;
}

export async function openFileStore(options: FolderOptions, context: StoreContext): Promise<FileStore> {
  const site = siteOf(options, context);
  let lock: FolderLock | undefined;
  try {
    await createFolder(site.logFolder);
    lock = await lockFolder(site.logFolder);
    const log = { disk: realDisk(site.logFolder), newSalt: (): number => randomInt(2 ** 32) };
    const groupScope = options.groupScope ?? DEFAULT_SCOPE;
    await applyPlan(await planImport(site, context), { ...log, dir: site.dir, groupScope }, context);
    const liveBytesMax = liveBytesWithinLimits(options.liveBytesMax, context.log);
    const limits = { liveBytesMax, cleanUpDelayMs: CLEAN_UP_DELAY_MS };
    return await FileStore.open({ ...options, ...log, ...limits, onClose: lock.release }, context);
  } catch (error) {
    await lock?.release();
    throw asOpenError(error, site);
  }
}

/** Says what `openFileStore` would find, or rejects as it would. Writes nothing. */
export function checkFileStore(place: Place, context: ReadContext): Promise<StoreReport> {
  const site = siteOf(place, context);
  return describeSite(site, context).catch((error) => {
    throw asOpenError(error, site);
  });
}
