import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { GlobalStatus } from '../../../codec/enums.js';
import { causeOf, type LogFields } from '../../base/runtime.js';
import { type StoreContext, StoreOpenError } from '../../contract.js';
import { Outcomes } from '../outcomes.js';
import { Damage } from '../segment.js';
import { FileState } from '../state.js';
import { Replay } from './replay.js';
import { readSeataFile } from './seata-file.js';
import { FLAT, type Source, unlessAbsent } from './sources.js';

const XIDS_NAMED_MAX = 100;

export type ReadContext = Pick<StoreContext, 'clock' | 'self' | 'outcomeRetentionMs'>;

export type Warning = readonly [message: string, fields: LogFields];

/** All that is taken over from one folder of a Java TC. */
export interface Contents {
  readonly state: FileState;
  readonly groups: readonly string[];
  /** The port that the Java TC had, if its data tells. */
  readonly port: number | undefined;
  readonly warnings: readonly Warning[];
}

const notUnderstood = (path: string, problem: string): StoreOpenError =>
  new StoreOpenError(
    `Seata's ${path} cannot be imported: ${problem}. Nothing was changed. Let the Java TC finish its transactions ` +
      'and then move the file away, or see docs/swap.md.',
  );

async function readGroups(folder: string): Promise<string[]> {
  const path = join(folder, 'vgroup_mapping.json');
  const text = (await readFile(path, 'utf8').catch(unlessAbsent)) ?? '';
  try {
    const mapping: unknown = JSON.parse(text.trim() || '{}');
    if (typeof mapping !== 'object' || mapping === null || Array.isArray(mapping))
      throw new Error('it is no JSON object');
    return Object.keys(mapping);
  } catch (error) {
    throw notUnderstood(path, causeOf(error));
  }
}

export async function readContents(
  source: Source,
  { clock, self, outcomeRetentionMs }: ReadContext,
): Promise<Contents> {
  const state = new FileState(new Outcomes(clock, outcomeRetentionMs));
  const warnings: Warning[] = [];
  const forgetBeforeMs = clock.now() - outcomeRetentionMs;
  // A TM whose commit was cut off by the swap asks again. When a transaction ended is not logged, so its deadline counts.
  const replay = new Replay(`${self.host}:${self.port}`, (xid, { status, beginTimeMs, timeoutMs }) => {
    if (beginTimeMs + timeoutMs > forgetBeforeMs) state.outcomes.remember(xid, status);
  });
  for (const file of source.files) {
    const bytes = await readSeataFile(file, (record) => replay.apply(record)).catch((error) => {
      throw error instanceof Damage ? notUnderstood(file, `at offset ${error.offset}, ${error.message}`) : error;
    });
    if (bytes > 0) warnings.push(["Ignored an unfinished write at the end of Seata's file", { file, bytes }]);
  }

  const doubtful: string[] = [];
  for (const { transaction, records } of replay.unfinished()) {
    if (!records.every(({ isUtf8 }) => isUtf8)) {
      throw notUnderstood(source.files.at(-1) as string, `a branch of ${transaction.xid} is not in UTF-8`);
    }
    const isFrom15To18 = source.name === FLAT && records.some(({ hasLockStatus }) => hasLockStatus);
    if (isFrom15To18 && transaction.status === GlobalStatus.Begin) doubtful.push(transaction.xid);
    state.transactions.set(transaction.xid, transaction);
  }
  if (doubtful.length > 0) {
    warnings.push([
      'Seata 1.5 to 1.8 does not log the commit of an AT transaction, so these may have been reported as committed. ' +
        'They are taken as open, and roll back at their deadline as they would after a restart of Seata',
      { count: doubtful.length, xids: doubtful.slice(0, XIDS_NAMED_MAX).join(' ') },
    ]);
  }
  const port = Number(source.name === FLAT ? replay.lastXid.split(':').at(-2) : source.name) || undefined;
  return { state, groups: await readGroups(source.folder), port, warnings };
}
