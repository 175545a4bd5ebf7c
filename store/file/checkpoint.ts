import type { ByteWriter } from '../../codec/bytes.js';
import type { LogWriter } from './log-writer.js';
import { Tag, writeIds, writeNote, writeOutcomes, writeTransaction } from './records.js';
import type { FileState } from './state.js';

/** How much of a checkpoint goes with one sync: little enough that requests do not notice. */
const SLICE_BYTES = 128 * 1024;

/**
 * Yields a writer for each record of a checkpoint. It skips a transaction that has finished in the meantime, and one
 * that begins later has all of its records in the new segment anyway.
 */
function* restatements(state: FileState): Generator<(out: ByteWriter) => void> {
  yield (out) => writeIds(out, state.reservedIds);
  for (const [key, value] of state.notes) yield (out) => writeNote(out, key, value);
  for (const transaction of state.transactions.values()) {
    if (state.transactions.has(transaction.xid)) yield (out) => writeTransaction(out, transaction);
  }
  const { outcomes } = state;
  for (const [prefix, page] of outcomes.pages) yield (out) => writeOutcomes(out, prefix, page, outcomes.ageOf(page));
}

/**
 * Compacts the log: starts a new segment, restates the live state in it a slice at a time between ordinary records,
 * and removes the older segments. Returns the size of what it restated, or nothing if it was told to stop.
 */
export async function checkpoint(
  log: LogWriter,
  state: FileState,
  shouldStop: () => boolean,
): Promise<number | undefined> {
  await log.roll();
  let bytes = 0;
  let sliceEnd = SLICE_BYTES;
  for (const write of restatements(state)) {
    const out = log.append();
    const before = out.length;
    write(out);
    bytes += out.length - before;
    if (bytes < sliceEnd) continue;
    await log.durable();
    // Each slice is at least as large as what requests appended meanwhile, so that heavy traffic cannot stall it.
    sliceEnd = Math.max(bytes + SLICE_BYTES, log.segmentBytes - bytes);
    if (shouldStop()) return undefined;
  }
  log.append().u8(Tag.Checkpoint);
  await log.synced();
  await log.removeOldSegments();
  return bytes;
}
