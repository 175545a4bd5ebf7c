// Decides what to do about Seata's data at a start. It only reads, so `verdict check` can use it too.

import { once } from 'node:events';
import { readdir, readFile, stat } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { StoreOpenError } from '../../contract.js';
import { sequenceOf } from '../segment.js';
import { type Contents, type ReadContext, readContents, type Warning } from './contents.js';
import { chooseSource, FLAT, findSources, type Source, unlessAbsent } from './sources.js';

export const RECEIPT_NAME = 'import.json';
const RECEIPT_VERSION = 1;

/** Seata's data as it was when last looked at. It counts only beside a log, which is written after it. */
export interface Receipt {
  readonly version: number;
  /** The name of the source that was imported. */
  readonly imported?: string;
  readonly fingerprints: Readonly<Record<string, string>>;
}

export interface Plan {
  /** Present if the log is to be made from Seata's data. */
  readonly work?: { readonly source: Source; readonly contents: Contents };
  /** Present if the stored one is to be replaced. */
  readonly receipt?: Receipt;
  readonly warnings: readonly Warning[];
}

export interface Site {
  /** `store.file.dir`, as an absolute path. */
  readonly dir: string;
  readonly logFolder: string;
  /** The port that this node listens on. */
  readonly port: number;
}

const receiptOf = (sources: readonly Source[], imported: string | undefined): Receipt => ({
  version: RECEIPT_VERSION,
  imported,
  fingerprints: Object.fromEntries(sources.map(({ name, fingerprint }) => [name, fingerprint])),
});

async function readReceipt(logFolder: string): Promise<Receipt | undefined> {
  const path = join(logFolder, RECEIPT_NAME);
  const text = await readFile(path, 'utf8').catch(unlessAbsent);
  if (text === undefined) return undefined;
  try {
    const receipt = JSON.parse(text) as Receipt;
    if (receipt.version === RECEIPT_VERSION && receipt.fingerprints) return receipt;
  } catch {
    // Reported below.
  }
  throw new StoreOpenError(`${path} is damaged or needs a newer Verdict. Move it and Seata's root.data files away.`);
}

/** Binding tells whether a port is served without sending anything to it. */
async function isTaken(port: number): Promise<boolean> {
  const server = createServer();
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
    await once(server.close(), 'close');
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
  }
}

const leftAlone = ({ folder }: Source): Warning => [
  "Seata's data in this folder is not imported: it is another node's, or from before an upgrade",
  { folder },
];

async function planFirstStart(site: Site, sources: readonly Source[], context: ReadContext): Promise<Plan> {
  const source = chooseSource(sources, site.port);
  const warnings = sources.filter((other) => other !== source && other.files.length > 0).map(leftAlone);
  const raft = join(site.dir, 'raft');
  if (await stat(raft).catch(unlessAbsent)) warnings.push(["Seata's Raft data cannot be imported", { folder: raft }]);
  const receipt = receiptOf(sources, source?.name);
  if (source === undefined) return { receipt, warnings };

  const contents = await readContents(source, context);
  if (contents.port !== undefined && contents.port !== site.port && (await isTaken(contents.port))) {
    throw new StoreOpenError(
      `${source.folder} holds the data of a Java TC on port ${contents.port}, and that port is still in use. ` +
        'Stop that TC to take over from it, or give Verdict its own store.file.dir to run beside it.',
    );
  }
  return { work: { source, contents }, receipt, warnings: [...warnings, ...contents.warnings] };
}

async function planLaterStart(site: Site, sources: readonly Source[], context: ReadContext): Promise<Plan> {
  const receipt = await readReceipt(site.logFolder);
  const changed = sources.filter(({ name, fingerprint }) => fingerprint !== (receipt?.fingerprints[name] ?? ''));
  const warnings: Warning[] = [];
  for (const source of changed.filter(({ files }) => files.length > 0)) {
    if (![receipt?.imported, FLAT, `${site.port}`].includes(source.name)) {
      warnings.push(leftAlone(source));
      continue;
    }
    const { size } = (await readContents(source, context)).state.transactions;
    if (size > 0) {
      throw new StoreOpenError(
        `A Java TC wrote to ${source.files.at(-1)} after Verdict took over, and it holds ${size} unfinished ` +
          `transaction(s). Nothing was changed. To import them, move ${site.logFolder} away, which drops Verdict's own ` +
          "transactions. To keep those instead, move Seata's root.data files away. See docs/swap.md.",
      );
    }
    warnings.push([
      'A Java TC ran here after Verdict took over, and left nothing unfinished',
      { folder: source.folder },
    ]);
  }
  if (warnings.length === 0) return { warnings };
  const seen = receiptOf(sources, receipt?.imported);
  return { warnings, receipt: { ...seen, fingerprints: { ...receipt?.fingerprints, ...seen.fingerprints } } };
}

export const hasLog = async (logFolder: string): Promise<boolean> =>
  ((await readdir(logFolder).catch(unlessAbsent)) ?? []).some((name) => sequenceOf(name) !== undefined);

export async function planImport(site: Site, context: ReadContext): Promise<Plan> {
  const sources = await findSources(site.dir);
  if (!(await hasLog(site.logFolder))) return planFirstStart(site, sources, context);
  return sources.length === 0 ? { warnings: [] } : planLaterStart(site, sources, context);
}
