// Carries out a plan. The imported log is drafted under other names, and one rename makes all of it appear.

import { type GroupScope, type StoreContext, StoreOpenError } from '../../contract.js';
import { checkpoint } from '../checkpoint.js';
import { type Disk, writeWholeFile } from '../disk.js';
import { FileStore } from '../file-store.js';
import { type LogOptions, LogWriter } from '../log-writer.js';
import { sequenceOf } from '../segment.js';
import type { Contents } from './contents.js';
import { type Plan, RECEIPT_NAME, type Receipt } from './plan.js';
import { type Source, sourceIn } from './sources.js';

const DRAFT = 'draft-';

export interface ApplyOptions extends Pick<LogOptions, 'disk' | 'newSalt'> {
  readonly dir: string;
  readonly groupScope: GroupScope;
}

/** The same folder, showing only the drafts. */
const draftsOn = (disk: Disk): Disk => ({
  pathOf: (name) => disk.pathOf(DRAFT + name),
  list: async () => (await disk.list()).flatMap((name) => (name.startsWith(DRAFT) ? name.slice(DRAFT.length) : [])),
  openToRead: (name) => disk.openToRead(DRAFT + name),
  open: (name) => disk.open(DRAFT + name),
  rename: (from, to) => disk.rename(DRAFT + from, DRAFT + to),
  remove: (name) => disk.remove(DRAFT + name),
  syncFolder: () => disk.syncFolder(),
});

async function publish(disk: Disk, name: string): Promise<void> {
  await disk.rename(DRAFT + name, name);
  await disk.syncFolder();
}

async function writeReceipt(disk: Disk, receipt: Receipt): Promise<void> {
  await writeWholeFile(draftsOn(disk), RECEIPT_NAME, Buffer.from(`${JSON.stringify(receipt)}\n`));
  await publish(disk, RECEIPT_NAME);
}

/** Returns the name of the one segment that holds it all. */
async function draftLog(options: ApplyOptions, contents: Contents, context: StoreContext): Promise<string> {
  const disk = draftsOn(options.disk);
  const logOptions = { disk, synced: true, newSalt: options.newSalt };
  let failure: Error | undefined;
  const onFatal = (error: Error): void => {
    failure = error;
  };
  const quiet = { ...context, onFlush() {}, onFatal };
  const log = await LogWriter.open(logOptions, quiet, undefined);
  await checkpoint(log, contents.state, () => false).finally(() => log.close());
  if (failure) throw failure;
  // Opening it also proves that it reads back.
  const store = await FileStore.open({ ...logOptions, compactAtBytes: Infinity, liveBytesMax: Infinity }, quiet);
  const mapped = contents.groups.map((group) => store.setGroup(options.groupScope, group, true));
  await Promise.all(mapped).finally(() => store.close());
  if (failure) throw failure;
  return (await disk.list()).find((name) => sequenceOf(name) !== undefined) as string;
}

async function checkUnchanged(dir: string, { name, folder, fingerprint }: Source): Promise<void> {
  if ((await sourceIn(dir, name))?.fingerprint === fingerprint) return;
  throw new StoreOpenError(`A Java TC is still writing to ${folder}. Stop it, then start Verdict again.`);
}

export async function applyPlan(plan: Plan, options: ApplyOptions, context: StoreContext): Promise<void> {
  const { work, receipt } = plan;
  const { disk } = options;
  const drafts = draftsOn(disk);
  for (const name of await drafts.list()) await drafts.remove(name);
  // Before anything is final: a crash may repeat a warning, but never swallows one.
  for (const [message, fields] of plan.warnings) context.log.warn(message, fields);
  if (receipt && Object.keys(receipt.fingerprints).length > 0) await writeReceipt(disk, receipt);
  else if (receipt && (await disk.list()).includes(RECEIPT_NAME)) await disk.remove(RECEIPT_NAME);
  if (work === undefined) return;

  const { source, contents } = work;
  const segment = await draftLog(options, contents, context);
  await checkUnchanged(options.dir, source);
  await publish(disk, segment);
  const { transactions } = contents.state;
  context.log.info("Imported Seata's data, and left its files as they are", {
    folder: source.folder,
    transactions: transactions.size,
    failed: [...transactions.values()].filter(({ reason }) => reason !== '').length,
    groups: contents.groups.length,
  });
}
