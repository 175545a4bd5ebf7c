import { ByteReader } from '../../codec/bytes.js';
import { causeOf, type Log } from '../base/runtime.js';
import { StoreOpenError } from '../contract.js';
import type { Disk } from './disk.js';
import { replayRecord, Tag } from './records.js';
import {
  Damage,
  isBlank,
  readBlocks,
  readSegmentHeader,
  SEGMENT_HEADER_BYTES,
  segmentName,
  sequenceOf,
} from './segment.js';
import type { FileState } from './state.js';

/** Where the log goes on. */
export interface LogEnd {
  readonly firstSequence: number;
  readonly sequence: number;
  readonly salt: number;
  readonly size: number;
}

interface Replayed {
  readonly sequence: number;
  readonly salt: number;
  readonly size: number;
  /** The sound blocks at its end that may not have reached the disk. */
  readonly unsynced: Buffer;
  readonly tail: Buffer;
  readonly hasCheckpoint: boolean;
  readonly isContinued: boolean;
}

function refusal(disk: Disk, sequence: number, problem: string): StoreOpenError {
  const advice = 'Nothing was changed. Restore the folder from a copy, or see docs/log-format.md';
  return new StoreOpenError(`${disk.pathOf(segmentName(sequence))} ${problem}. ${advice}.`);
}

async function replaySegment(disk: Disk, sequence: number, state: FileState): Promise<Replayed> {
  const bytes = await disk.read(segmentName(sequence));
  let hasCheckpoint = false;
  let lastTag = 0;
  try {
    const salt = readSegmentHeader(bytes, sequence);
    const { size, syncedBytes } = readBlocks(bytes, salt, (start, end) => {
      const reader = new ByteReader(bytes, start, end);
      while (reader.remaining > 0) {
        const { offset } = reader;
        try {
          lastTag = replayRecord(reader, state);
        } catch (error) {
          throw new Damage(offset, causeOf(error));
        }
        hasCheckpoint ||= lastTag === Tag.Checkpoint;
      }
    });
    const [unsynced, tail] = [Buffer.from(bytes.subarray(syncedBytes, size)), Buffer.from(bytes.subarray(size))];
    return { sequence, salt, size, unsynced, tail, hasCheckpoint, isContinued: lastTag === Tag.Continued };
  } catch (error) {
    if (!(error instanceof Damage)) throw error;
    throw refusal(disk, sequence, `cannot be read at offset ${error.offset}: ${error.message}`);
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
export async function recover(disk: Disk, state: FileState, log: Log): Promise<LogEnd | undefined> {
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
  // A killed process leaves writes that we have just read but that a power cut could still take back.
  // They are written again, not just synced: after a failed sync, Linux keeps the pages but calls them clean.
  for (const segment of segments.slice(-2)) {
    const name = segmentName(segment.sequence);
    const file = await disk.open(name, false);
    try {
      if (segment.tail.length > 0) await file.truncate(segment.size);
      await file.write(segment.unsynced, segment.size - segment.unsynced.length);
      await file.sync();
    } finally {
      await file.close();
    }
    if (isBlank(segment.tail)) continue;
    log.warn('Cut an unfinished write off the end of the log', {
      file: disk.pathOf(name),
      offset: segment.size,
      bytes: segment.tail.length,
    });
  }
  await disk.syncFolder();
  return { firstSequence: first.sequence, sequence: last.sequence, salt: last.salt, size: last.size };
}
