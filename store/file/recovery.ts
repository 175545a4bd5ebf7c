import { ByteReader } from '../../codec/bytes.js';
import { causeOf, type Log } from '../base/runtime.js';
import { StoreOpenError } from '../contract.js';
import type { Disk } from './disk.js';
import { replayRecord, Tag } from './records.js';
import { Damage, SEGMENT_HEADER_BYTES, segmentName, sequenceOf } from './segment.js';
import { SegmentReader, type SoundBlocks } from './segment-reader.js';
import type { FileState } from './state.js';

/** Where the log goes on. */
export interface LogEnd {
  readonly firstSequence: number;
  readonly sequence: number;
  readonly salt: number;
  readonly size: number;
}

interface Replayed extends SoundBlocks {
  readonly sequence: number;
  /** What follows the sound blocks, and whether that is more than padding. */
  readonly tailBytes: number;
  readonly isTorn: boolean;
  readonly hasCheckpoint: boolean;
  readonly isContinued: boolean;
}

function refusal(disk: Disk, sequence: number, problem: string): StoreOpenError {
  const advice = 'Nothing was changed. Restore the folder from a copy, or see docs/log-format.md';
  return new StoreOpenError(`${disk.pathOf(segmentName(sequence))} ${problem}. ${advice}.`);
}

async function replaySegment(disk: Disk, sequence: number, state: FileState): Promise<Replayed> {
  const file = await disk.openToRead(segmentName(sequence));
  const segment = new SegmentReader(file);
  let hasCheckpoint = false;
  let lastTag = 0;
  try {
    const blocks = await segment.readBlocks(sequence, (records, start) => {
      const reader = new ByteReader(records);
      while (reader.remaining > 0) {
        const { offset } = reader;
        try {
          lastTag = replayRecord(reader, state);
        } catch (error) {
          throw new Damage(start + offset, causeOf(error));
        }
        hasCheckpoint ||= lastTag === Tag.Checkpoint;
      }
    });
    const tail = { tailBytes: file.size - blocks.size, isTorn: !(await segment.isBlankFrom(blocks.size)) };
    return { sequence, ...blocks, ...tail, hasCheckpoint, isContinued: lastTag === Tag.Continued };
  } catch (error) {
    if (!(error instanceof Damage)) throw error;
    throw refusal(disk, sequence, `cannot be read at offset ${error.offset}: ${error.message}`);
  } finally {
    await file.close();
  }
}

/**
 * Cuts the tail, and makes the sound blocks durable: a killed process leaves writes that a power cut could still take
 * back. They are written again, not just synced, because after a failed sync Linux keeps the pages but calls them clean.
 */
async function makeDurable(disk: Disk, { sequence, size, syncedBytes, tailBytes }: Replayed): Promise<void> {
  const source = await disk.openToRead(segmentName(sequence));
  const file = await disk.open(segmentName(sequence));
  try {
    if (tailBytes > 0) await file.truncate(size);
    for await (const [bytes, at] of new SegmentReader({ ...source, size }).parts(syncedBytes, size)) {
      await file.write(bytes, at);
    }
    await file.sync();
  } finally {
    await Promise.all([file.close(), source.close()]);
  }
}

/** Refuses a set of segments from which something that was acknowledged is missing. */
function checkComplete(disk: Disk, segments: readonly Replayed[]): void {
  for (const [index, segment] of segments.entries()) {
    const next = segments[index + 1];
    if (next === undefined ? segment.isContinued : next.sequence !== segment.sequence + 1) {
      throw refusal(disk, segment.sequence + 1, 'is missing');
    }
    if (next !== undefined && !segment.isContinued) {
      throw refusal(disk, segment.sequence, `ends at offset ${segment.size}, before its last record`);
    }
  }
  const first = segments[0]?.sequence ?? 1;
  if (first > 1 && !segments.some((segment) => segment.hasCheckpoint)) throw refusal(disk, first - 1, 'is missing');
}

/** Replays the log into `state`. Only once all of it has proved sound is a torn tail cut. Nothing for a new folder. */
export async function recover(disk: Disk, state: FileState, log: Pick<Log, 'warn'>): Promise<LogEnd | undefined> {
  const sequences = (await disk.list()).flatMap((name) => sequenceOf(name) ?? []).sort((a, b) => a - b);
  const segments: Replayed[] = [];
  for (const sequence of sequences) segments.push(await replaySegment(disk, sequence, state));

  // A crash while rolling leaves a new, empty segment that the one before does not point to yet.
  const isUnused = segments.at(-1)?.size === SEGMENT_HEADER_BYTES && segments.at(-2)?.isContinued === false;
  const unused = isUnused ? segments.pop() : undefined;
  checkComplete(disk, segments);
  const [first, last] = [segments[0], segments.at(-1)];
  if (first === undefined || last === undefined) return undefined;

  if (unused) await disk.remove(segmentName(unused.sequence));
  for (const segment of segments.slice(-2)) {
    await makeDurable(disk, segment);
    if (!segment.isTorn) continue;
    log.warn('Cut an unfinished write off the end of the log', {
      file: disk.pathOf(segmentName(segment.sequence)),
      offset: segment.size,
      bytes: segment.tailBytes,
    });
  }
  await disk.syncFolder();
  return { firstSequence: first.sequence, sequence: last.sequence, salt: last.salt, size: last.size };
}
