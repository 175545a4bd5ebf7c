import * as fs from 'node:fs';
import { mkdir, open, readdir, rename, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';

export interface DiskFile {
  /** Writes all of `bytes`. They then survive a kill, but not yet a power cut. */
  write(bytes: Buffer, position: number): Promise<void>;
  /** Makes the writes that have ended durable. `isIdle` says that the process has nothing else to do meanwhile. */
  sync(isIdle?: boolean): Promise<void>;
  truncate(size: number): Promise<void>;
  close(): Promise<void>;
}

export interface ReadableFile {
  readonly size: number;
  /** Fills all of `into`. */
  read(into: Buffer, position: number): Promise<void>;
  close(): Promise<void>;
}

/** One folder. Creating, renaming and removing are durable only after `syncFolder`. */
export interface Disk {
  /** How many zeros are worth writing ahead of a synced log: syncing an overwrite needs no journal commit. */
  readonly paddingBytes?: number;
  /** How a file is named to the operator. */
  pathOf(name: string): string;
  list(): Promise<string[]>;
  openToRead(name: string): Promise<ReadableFile>;
  /** Opens a file for writing, and creates it if needed. */
  open(name: string): Promise<DiskFile>;
  rename(from: string, to: string): Promise<void>;
  remove(name: string): Promise<void>;
  syncFolder(): Promise<void>;
}

/** Halves the time of a flush on ext4, and cuts its slowest tenth by more. */
const PADDING_BYTES = 1024 * 1024;

/** Copying this much to the page cache takes less time than a trip to the thread pool and back. */
const DIRECT_WRITE_BYTES_MAX = 256 * 1024;
/** While syncs are this quick, waking a thread and being woken by it is a good part of the wait for one. */
const QUICK_SYNC_MS_MAX = 1;
/** Node takes a length of at most 2 GiB. */
const CALL_BYTES_MAX = 2 ** 30;

const datasync = promisify(fs.fdatasync);

async function openToWrite(path: string): Promise<DiskFile> {
  const handle = await open(path, fs.constants.O_WRONLY | fs.constants.O_CREAT, 0o600);
  const { fd } = handle;
  let wasIdleAndQuick = false;
  return {
    async write(bytes, position) {
      for (let done = 0; done < bytes.length; ) {
        const length = Math.min(bytes.length - done, CALL_BYTES_MAX);
        if (length <= DIRECT_WRITE_BYTES_MAX) done += fs.writeSync(fd, bytes, done, length, position + done);
        else done += (await handle.write(bytes, done, length, position + done)).bytesWritten;
      }
    },
    async sync(isIdle = false) {
      const startedMs = performance.now();
      // This blocks the process, so one slow sync or one busy moment sends the next back to the thread pool.
      if (isIdle && wasIdleAndQuick) fs.fdatasyncSync(fd);
      else await datasync(fd);
      wasIdleAndQuick = isIdle && performance.now() - startedMs <= QUICK_SYNC_MS_MAX;
    },
    truncate: (size) => handle.truncate(size),
    close: () => handle.close(),
  };
}

async function openToRead(path: string): Promise<ReadableFile> {
  const handle = await open(path, 'r');
  return {
    size: (await handle.stat()).size,
    async read(into, position) {
      for (let done = 0; done < into.length; ) {
        const length = Math.min(into.length - done, CALL_BYTES_MAX);
        const { bytesRead } = await handle.read(into, done, length, position + done);
        if (bytesRead === 0) throw new Error(`${path} was cut short while it was being read`);
        done += bytesRead;
      }
    },
    close: () => handle.close(),
  };
}

/** Writes a new file and syncs it, though not its name. */
export async function writeWholeFile(disk: Disk, name: string, bytes: Buffer): Promise<void> {
  const file = await disk.open(name);
  try {
    await file.write(bytes, 0);
    await file.sync();
  } finally {
    await file.close();
  }
}

async function syncFolder(folder: string): Promise<void> {
  if (process.platform === 'win32') return;
  const handle = await open(folder, 'r');
  await handle.sync().finally(() => handle.close());
}

/** Creates `folder` and its missing parents, durably. */
export async function createFolder(folder: string): Promise<void> {
  const first = await mkdir(folder, { recursive: true });
  if (first === undefined) return;
  for (let created = folder; created.length >= first.length; created = dirname(created)) {
    await syncFolder(dirname(created));
  }
}

export function realDisk(folder: string): Disk {
  const pathOf = (name: string): string => join(folder, name);
  return {
    paddingBytes: PADDING_BYTES,
    pathOf,
    list: () => readdir(folder),
    openToRead: (name) => openToRead(pathOf(name)),
    open: (name) => openToWrite(pathOf(name)),
    rename: (from, to) => rename(pathOf(from), pathOf(to)),
    remove: (name) => unlink(pathOf(name)),
    syncFolder: () => syncFolder(folder),
  };
}
