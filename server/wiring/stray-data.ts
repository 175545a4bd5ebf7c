// A relative `store.file.dir` starts at the working directory, and Seata's script never changes that. So the Java TC's
// data lies wherever it was started from, which need not be where Verdict is.

import { realpath } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { causeOf, systemClock as clock } from '../../store/base/runtime.js';
import { readContents } from '../../store/file/import/contents.js';
import { hasLog } from '../../store/file/import/plan.js';
import { findSources, type Source } from '../../store/file/import/sources.js';
import { logFolderOf } from '../../store/file/open.js';
import type { Configuration } from '../config/load.js';
import { blocker, type Notice, warning } from '../config/notice.js';
import { fileStore } from '../config/settings/store.js';

/** From the folder of the settings, or from the working directory. */
const NEARBY = ['.', '..', 'bin', '../bin', '../target'];
/** Seata's image. */
const IMAGE_FOLDER = '/seata-server';

async function otherDirs({ settings, folders }: Configuration): Promise<string[]> {
  const { dir } = settings.fileStore;
  const starts = [...folders, '.'].flatMap((folder) => NEARBY.map((step) => join(folder, step)));
  const guesses = [...starts, IMAGE_FOLDER, homedir()].flatMap((start) =>
    [dir, fileStore.dir.default].map((name) => resolve(start, name)),
  );
  const [own, ...found] = await Promise.all([dir, ...new Set(guesses)].map((path) => realpath(path).catch(() => '')));
  return [...new Set(found)].filter((path) => path !== '' && path !== own);
}

async function noticeSource(source: Source, dir: string, { settings }: Configuration): Promise<Notice[]> {
  const advice = `If it is the replaced TC's, start with -Dstore.file.dir=<dir>. Otherwise move it away`;
  const fields = { data: source.folder, dir, used: resolve(settings.fileStore.dir) };
  const context = { clock, self: { host: '', port: settings.node.port }, outcomeRetentionMs: 0 };
  try {
    const unfinished = (await readContents(source, context)).state.transactions.size;
    if (unfinished === 0) return [];
    const message = "Seata's data outside store.file.dir holds unfinished transactions, which are not taken over";
    return [blocker(message, advice, { ...fields, unfinished })];
  } catch (error) {
    const message = "Seata's data outside store.file.dir cannot be read, and may hold unfinished transactions";
    return [blocker(message, advice, { ...fields, cause: causeOf(error) })];
  }
}

/** Looks for file-store data, Seata's or Verdict's, in the usual places that this node will not use. */
export async function noticeStrayData(configuration: Configuration): Promise<Notice[]> {
  const dirs = await otherDirs(configuration);
  if (dirs.length === 0) return [];
  // Other users' folders may be closed to us.
  const sourcesIn = (dir: string): Promise<Source[]> => findSources(dir).catch(() => []);
  const copied = (await sourcesIn(configuration.settings.fileStore.dir)).map(({ fingerprint }) => fingerprint);
  const notices: Notice[] = [];
  for (const dir of dirs) {
    if (await hasLog(logFolderOf(dir)).catch(() => false)) {
      const message = 'Another folder holds a Verdict log, which this node does not use';
      notices.push(warning(message, "If it is this node's, start with -Dstore.file.dir=<dir>", { dir }));
      continue; // That log has taken over whatever Seata left there.
    }
    for (const source of await sourcesIn(dir)) {
      if (source.files.length === 0 || copied.includes(source.fingerprint)) continue;
      notices.push(...(await noticeSource(source, dir, configuration)));
    }
  }
  return notices;
}
