import * as fs from 'node:fs';
import { mkdir, open, readdir, readFile, rename, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';

export interface DiskFile {
  /** Writes all of `bytes`. On a file opened as `synced`, they are durable when this resolves. */
  write(bytes: Buffer, position: number): Promise<void>;
  sync(): Promise<void>;
  truncate(size: number): Promise<void>;
  close(): Promise<void>;
}

/** One folder. Creating, renaming and removing are durable only after `syncFolder`. */
export interface Disk {
  /** How many zeros are worth writing ahead of a synced log: syncing an overwrite needs no journal commit. */
  readonly paddingBytes?: number;
  /** How a file is named to the operator. */
  pathOf(name: string): string;
  list(): Promise<string[]>;
  read(name: string): Promise<Buffer>;
  /** Opens a file for writing, and creates it if needed. */
  open(name: string, synced: boolean): Promise<DiskFile>;
  rename(from: string, to: string): Promise<void>;
  remove(name: string): Promise<void>;
  syncFolder(): Promise<void>;
}

// On Linux O_DSYNC makes write and sync one trip to the thread pool. Elsewhere it does not flush the drive's cache.
const WRITE_SYNCS = process.platform === 'linux';

/** Halves the time of a flush on ext4, and cuts its slowest tenth by more. */
const PADDING_BYTES = 1024 * 1024;

function writeAll(fd: number, bytes: Buffer, position: number): Promise<void> {
  return new Promise((resolve, reject) => {
    const writeFrom = (done: number): void =>
      fs.write(fd, bytes, done, bytes.length - done, position + done, (error, written) => {
        if (error) reject(error);
        else if (done + written < bytes.length) writeFrom(done + written);
        else resolve();
      });
    writeFrom(0);
  });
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
    read: (name) => readFile(pathOf(name)),
    rename: (from, to) => rename(pathOf(from), pathOf(to)),
    remove: (name) => unlink(pathOf(name)),
    syncFolder: () => syncFolder(folder),
    async open(name, synced) {
      const { O_WRONLY, O_CREAT, O_DSYNC } = fs.constants;
      const handle = await open(pathOf(name), O_WRONLY | O_CREAT | (synced && WRITE_SYNCS ? O_DSYNC : 0), 0o600);
      return {
        write(bytes, position) {
          const written = writeAll(handle.fd, bytes, position);
          return synced && !WRITE_SYNCS ? written.then(() => handle.datasync()) : written;
        },
        sync: () => handle.datasync(),
        truncate: (size) => handle.truncate(size),
        close: () => handle.close(),
      };
    },
  };
}
