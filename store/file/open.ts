import { randomInt } from 'node:crypto';
import { resolve } from 'node:path';
import { type StoreContext, StoreOpenError } from '../contract.js';
import { causeOf } from '../runtime.js';
import { createFolder, realDisk } from './disk.js';
import { FileStore, type FileStoreOptions } from './file-store.js';
import { type FolderLock, lockFolder } from './folder-lock.js';

export interface FolderOptions extends Pick<FileStoreOptions, 'synced' | 'compactAtBytes' | 'liveBytesMax'> {
  /** Seata's `store.file.dir`. */
  readonly dir: string;
}

/** Unlike Seata's folder, ours does not depend on the port: a node restarted on another port keeps its data. */
export const logFolderOf = (dir: string): string => resolve(dir, 'verdict');

export async function openFileStore(options: FolderOptions, context: StoreContext): Promise<FileStore> {
  const folder = logFolderOf(options.dir);
  let lock: FolderLock | undefined;
  try {
    await createFolder(folder);
    lock = await lockFolder(folder);
    const newSalt = (): number => randomInt(2 ** 32);
    return await FileStore.open({ ...options, disk: realDisk(folder), newSalt, onClose: lock.release }, context);
  } catch (error) {
    await lock?.release();
    if (error instanceof StoreOpenError) throw error;
    throw new StoreOpenError(`Cannot open the file store in ${folder} (store.file.dir): ${causeOf(error)}`);
  }
}
