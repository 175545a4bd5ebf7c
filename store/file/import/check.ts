// What a start would find in store.file.dir, learned without writing to it. A TC may be running there.

import { access, constants, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Log } from '../../base/runtime.js';
import type { StoreReport } from '../../contract.js';
import { type Disk, realDisk } from '../disk.js';
import { Outcomes } from '../outcomes.js';
import { recover } from '../recovery.js';
import { FileState } from '../state.js';
import type { ReadContext, Warning } from './contents.js';
import { hasLog, planImport, type Site } from './plan.js';

/** A running node may compact its log between two of our reads. */
const READ_ATTEMPTS = 3;

const nothing = async (): Promise<void> => {};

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

async function readLog(logFolder: string, context: ReadContext): Promise<{ unfinished: number; warnings: Warning[] }> {
  for (let attempt = 1; ; attempt++) {
    const state = new FileState(new Outcomes(context.clock, context.outcomeRetentionMs));
    const warnings: Warning[] = [];
    const warn: Log['warn'] = (_, fields = {}) =>
      warnings.push(['The log ends in an unfinished write, which a start cuts off', fields]);
    try {
      await recover(withoutWrites(realDisk(logFolder)), state, { warn });
      return { unfinished: state.transactions.size, warnings };
    } catch (error) {
      if (attempt === READ_ATTEMPTS) throw error;
    }
  }
}

export async function describeSite(site: Site, context: ReadContext): Promise<StoreReport> {
  const { logFolder } = site;
  await checkWritable(logFolder);
  const log = (await hasLog(logFolder)) ? await readLog(logFolder, context) : undefined;
  const findings = [
    log ? `${logFolder} is sound and holds ${log.unfinished} unfinished transaction(s)` : `${logFolder} has no log yet`,
  ];
  const { work, warnings } = await planImport(site, context);
  if (work) {
    const { source, contents } = work;
    findings.push(
      `A start imports ${contents.state.transactions.size} unfinished transaction(s) from ${source.folder}`,
    );
  }
  const describe = ([message, fields]: Warning): string => `${message} ${JSON.stringify(fields)}`;
  return { summary: findings.join('. '), warnings: [...(log?.warnings ?? []), ...warnings].map(describe) };
}
