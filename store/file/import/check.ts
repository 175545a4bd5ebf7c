// What a start would find in store.file.dir, learned without writing to it. A TC may be running there.

import { access, constants, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Log } from '../../base/runtime.js';
import { type Disk, realDisk } from '../disk.js';
import { Outcomes } from '../outcomes.js';
import { recover } from '../recovery.js';
import { FileState } from '../state.js';
import type { ReadContext } from './contents.js';
import { hasLog, planImport, type Site } from './plan.js';

/** A running node may compact its log between two of our reads. */
const READ_ATTEMPTS = 3;

const nothing = async (): Promise<void> => {};
const SILENT: Log = { debug() {}, info() {}, warn() {}, error() {}, summarise() {} };

const withoutWrites = (disk: Disk): Disk => ({
  ...disk,
  open: async () => ({ write: nothing, sync: nothing, truncate: nothing, close: nothing }),
  rename: nothing,
  remove: nothing,
  syncFolder: nothing,
});

async function checkWritable(folder: string): Promise<void> {
  const found = await stat(folder).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT') throw error;
  });
  if (!found) return checkWritable(dirname(folder));
  if (!found.isDirectory()) throw new Error(`${folder} is not a folder`);
  await access(folder, constants.W_OK);
}

async function countUnfinished(logFolder: string, context: ReadContext): Promise<number> {
  for (let attempt = 1; ; attempt++) {
    const state = new FileState(new Outcomes(context.clock, context.outcomeRetentionMs));
    try {
      await recover(withoutWrites(realDisk(logFolder)), state, SILENT);
      return state.transactions.size;
    } catch (error) {
      if (attempt === READ_ATTEMPTS) throw error;
    }
  }
}

export async function describeSite(site: Site, context: ReadContext): Promise<string> {
  const { logFolder } = site;
  await checkWritable(logFolder);
  const findings = [
    (await hasLog(logFolder))
      ? `${logFolder} is sound and holds ${await countUnfinished(logFolder, context)} unfinished transaction(s)`
      : `${logFolder} has no log yet`,
  ];
  const { work, warnings } = await planImport(site, context);
  if (work) {
    const { source, contents } = work;
    findings.push(
      `A start imports ${contents.state.transactions.size} unfinished transaction(s) from ${source.folder}`,
    );
  }
  for (const [message, fields] of warnings) findings.push(`${message} ${JSON.stringify(fields)}`);
  return findings.join('. ');
}
