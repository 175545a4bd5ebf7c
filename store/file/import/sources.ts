// Where a Java TC may have left its data: in store.file.dir itself up to 1.8, and in a folder named after its port since.

import { createHash } from 'node:crypto';
import { open, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { StoreOpenError } from '../../contract.js';

/** Older first. */
const DATA_FILES = ['root.data.1', 'root.data'];
const MARKED_BYTES = 4096;

export interface Source {
  /** The port folder's name, or `.` for store.file.dir itself. */
  readonly name: string;
  readonly folder: string;
  /** Those that hold anything, older first. */
  readonly files: readonly string[];
  readonly modifiedMs: number;
  /** Changes with any append or rotation, but not when the files are copied or restored. */
  readonly fingerprint: string;
}

export const FLAT = '.';

export function unlessAbsent(error: NodeJS.ErrnoException): undefined {
  if (error.code === 'ENOENT' || error.code === 'ENOTDIR') return undefined;
  throw error;
}

async function digestOfEnd(path: string, size: number): Promise<string> {
  const file = await open(path, 'r');
  const end = Buffer.alloc(Math.min(size, MARKED_BYTES));
  await file.read(end, 0, end.length, size - end.length).finally(() => file.close());
  return createHash('sha256').update(end).digest('hex').slice(0, 16);
}

export async function sourceIn(dir: string, name: string): Promise<Source | undefined> {
  const folder = join(dir, name);
  const files: string[] = [];
  let modifiedMs: number | undefined;
  let fingerprint = '';
  for (const path of DATA_FILES.map((file) => join(folder, file))) {
    const found = await stat(path).catch(unlessAbsent);
    if (found === undefined) continue;
    modifiedMs = found.mtimeMs;
    if (found.size === 0) continue;
    files.push(path);
    // The newer file alone, so that an operator may delete the older one.
    fingerprint = `${found.size}-${await digestOfEnd(path, found.size)}`;
  }
  return modifiedMs === undefined ? undefined : { name, folder, files, modifiedMs, fingerprint };
}

export async function findSources(dir: string): Promise<Source[]> {
  const ports = ((await readdir(dir).catch(unlessAbsent)) ?? []).filter((name) => /^\d{1,5}$/.test(name));
  const sources = await Promise.all([FLAT, ...ports.sort()].map((name) => sourceIn(dir, name)));
  return sources.filter((source) => source !== undefined);
}

/** The data of the Java TC that this node replaces. */
export function chooseSource(sources: readonly Source[], port: number): Source | undefined {
  const own = sources.find(({ name }) => name === `${port}`);
  const written = sources.filter(({ files }) => files.length > 0);
  // Other ports' folders belong to other nodes, and older flat files to the release before an upgrade.
  const isRival = (source: Source): boolean =>
    source === own || own === undefined || (source.name === FLAT && source.modifiedMs >= own.modifiedMs);
  const rivals = written.filter(isRival);
  if (rivals.length <= 1) return rivals[0] ?? own;
  throw new StoreOpenError(
    `There is Seata data in several places, and Verdict cannot tell which is this node's: ` +
      `${rivals.map(({ files }) => files.at(-1)).join(', ')}. Nothing was changed. Move the others out of ` +
      'store.file.dir, or start on the port that the right folder is named after.',
  );
}
