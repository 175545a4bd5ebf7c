// Node has no flock, and process ids mean nothing across containers. So the owner of a folder listens on a socket
// inside it: the kernel stops answering the moment the process dies, however it dies.

import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { open, readdir, realpath, rm } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { join } from 'node:path';
import { StoreOpenError } from '../contract.js';

const SOCKET_NAME = /^owner-[0-9a-f]+\.sock$/;

export interface FolderLock {
  release(): Promise<void>;
}

const inUse = (folder: string): StoreOpenError =>
  new StoreOpenError(
    `${folder} is in use by another Verdict process. Stop that one, or give this one its own store.file.dir.`,
  );

async function listen(path: string): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen(path), 'listening');
  return server;
}

const close = (server: Server): Promise<void> => new Promise((resolve) => server.close(() => resolve()));

function isAnswering(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on('error', ({ code }: NodeJS.ErrnoException) => resolve(code !== 'ECONNREFUSED' && code !== 'ENOENT'));
  });
}

async function lockWithNamedPipe(folder: string): Promise<FolderLock> {
  const digest = createHash('sha256').update(await realpath(folder));
  const server = await listen(`\\\\.\\pipe\\verdict-${digest.digest('hex')}`).catch(() => {
    throw inUse(folder);
  });
  return { release: () => close(server) };
}

export async function lockFolder(folder: string): Promise<FolderLock> {
  if (process.platform === 'win32') return lockWithNamedPipe(folder);
  // A socket's path holds about 100 bytes. Going through the open folder lifts that limit on Linux.
  const handle = await open(folder, 'r');
  const base = process.platform === 'linux' ? `/proc/self/fd/${handle.fd}` : folder;
  const own = `owner-${randomBytes(6).toString('hex')}.sock`;
  const server = await listen(join(base, own));
  const release = (): Promise<void> => close(server).then(() => handle.close());

  // Listening before looking means that of two processes starting together, at least one sees the other.
  for (const name of await readdir(folder)) {
    if (name === own || !SOCKET_NAME.test(name)) continue;
    if (await isAnswering(join(base, name))) {
      await release();
      throw inUse(folder);
    }
    await rm(join(folder, name), { force: true });
  }
  return { release };
}
