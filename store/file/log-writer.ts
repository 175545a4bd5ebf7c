import { ByteWriter } from '../../codec/bytes.js';
import { causeOf, type Timer } from '../base/runtime.js';
import type { StoreContext } from '../contract.js';
import type { Disk, DiskFile } from './disk.js';
import { Tag } from './records.js';
import type { LogEnd } from './recovery.js';
import {
  BLOCK_END_BYTE,
  BLOCK_HEADER_BYTES,
  SEGMENT_HEADER_BYTES,
  sealBlock,
  segmentHeader,
  segmentName,
} from './segment.js';

const ASYNC_SYNC_PERIOD_MS = 1000;
const SLAB_BYTES = 256 * 1024;
const NEW_SEGMENT = 'next.tmp';

export interface LogOptions {
  readonly disk: Disk;
  /** If false, a flush ends once the operating system has the bytes, and the file is synced every second. */
  readonly synced: boolean;
  /** An unpredictable 32-bit number for each new segment. */
  newSalt(): number;
}

interface Segment {
  readonly file: DiskFile;
  readonly sequence: number;
  readonly salt: number;
  size: number;
  syncedBytes: number;
  /** Where the padding ends. */
  fileBytes: number;
}

/** The records of one flush. */
class Batch {
  records = 0;
  mustSync = false;
  resolve!: () => void;
  reject!: (error: Error) => void;
  readonly written = new Promise<void>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });
}

/** A segment appears under its name only with a whole header. */
async function createSegment({ disk, synced, newSalt }: LogOptions, sequence: number): Promise<Segment> {
  const salt = newSalt();
  const draft = await disk.open(NEW_SEGMENT, true);
  await draft.write(segmentHeader(sequence, salt), 0).finally(() => draft.close());
  await disk.rename(NEW_SEGMENT, segmentName(sequence));
  await disk.syncFolder();
  const file = await disk.open(segmentName(sequence), synced);
  return {
    file,
    sequence,
    salt,
    size: SEGMENT_HEADER_BYTES,
    syncedBytes: SEGMENT_HEADER_BYTES,
    fileBytes: SEGMENT_HEADER_BYTES,
  };
}

/** Group commit: one flush runs at a time, and all records that arrive meanwhile share the next. */
export class LogWriter {
  /** These two take turns: one gathers records while the other is being written. */
  private out = new ByteWriter(SLAB_BYTES);
  private spare = new ByteWriter(SLAB_BYTES);
  private gathering: Batch | undefined;
  private flushing = false;
  private lastWritten: Promise<void> = Promise.resolve();
  private nextSegment: Segment | undefined;
  private failure: Error | undefined;
  private syncTimer: Timer | undefined;
  /** Reused by each padded write: a new one would be as much garbage again as the log itself. */
  private paddedBlock: Buffer | undefined;

  private constructor(
    private readonly options: LogOptions,
    private readonly context: StoreContext,
    private segment: Segment,
    private firstSequence: number,
  ) {}

  static async open(options: LogOptions, context: StoreContext, end: LogEnd | undefined): Promise<LogWriter> {
    if (end === undefined) return new LogWriter(options, context, await createSegment(options, 1), 1);
    const { sequence, salt, size, firstSequence } = end;
    const file = await options.disk.open(segmentName(sequence), options.synced);
    return new LogWriter(
      options,
      context,
      { file, sequence, salt, size, syncedBytes: size, fileBytes: size },
      firstSequence,
    );
  }

  get segmentBytes(): number {
    return this.segment.size;
  }

  get hasOldSegments(): boolean {
    return this.firstSequence < this.segment.sequence;
  }

  /** Where the caller writes one record, at once. */
  append(): ByteWriter {
    this.batch().records++;
    return this.out;
  }

  /** Resolves when all that was appended so far is written. After one failure it never does again. */
  written(): Promise<void> {
    return this.lastWritten;
  }

  /** As `written`, and synced whatever the mode. */
  synced(): Promise<void> {
    const batch = this.batch();
    batch.mustSync = true;
    return batch.written;
  }

  /** Moves on to a new segment. Every record appended after this resolves goes there. */
  async roll(): Promise<void> {
    this.nextSegment = await createSegment(this.options, this.segment.sequence + 1);
    await this.synced();
  }

  /** Oldest first, so that a crash leaves no gap. */
  async removeOldSegments(): Promise<void> {
    for (; this.hasOldSegments; this.firstSequence++) {
      await this.options.disk.remove(segmentName(this.firstSequence));
      await this.options.disk.syncFolder();
    }
  }

  /** After a failed write or sync nobody knows what the disk holds, so nothing more is written or acknowledged. */
  fail(error: unknown): void {
    if (this.failure) return;
    const path = this.options.disk.pathOf(segmentName(this.segment.sequence));
    this.failure = new Error(`Cannot write the log ${path}: ${causeOf(error)}`, { cause: error });
    this.context.onFatal(this.failure);
  }

  async close(): Promise<void> {
    try {
      // A block of its own after the last sync: damage to any earlier block cannot pass for a torn tail.
      await this.synced();
      this.append().u8(Tag.Closed);
      await this.synced();
      await this.segment.file.truncate(this.segment.size);
    } catch (error) {
      this.fail(error);
    }
    this.failure ??= new Error('The store is closed');
    this.syncTimer?.cancel();
    await this.segment.file.close();
  }

  private batch(): Batch {
    if (this.gathering) return this.gathering;
    const batch = new Batch();
    batch.written.catch(() => {}); // Nobody may be waiting; failures go to `onFatal`.
    this.gathering = batch;
    this.lastWritten = batch.written;
    this.out.skip(BLOCK_HEADER_BYTES);
    if (!this.flushing) this.scheduleFlush();
    return batch;
  }

  private scheduleFlush(): void {
    this.flushing = true;
    this.context.clock.defer(() => void this.flush());
  }

  private async flush(): Promise<void> {
    const batch = this.gathering as Batch;
    const { segment, nextSegment } = this;
    this.gathering = this.nextSegment = undefined;
    if (nextSegment) this.out.u8(Tag.Continued);
    this.out.u8(BLOCK_END_BYTE);
    const block = this.out.take();
    [this.out, this.spare] = [this.spare, this.out];
    this.out.rewind();
    const startedMs = this.context.clock.elapsed();
    try {
      if (this.failure) throw this.failure;
      sealBlock(block, segment.size, segment.syncedBytes, segment.salt);
      await segment.file.write(this.padded(block, segment), segment.size);
      segment.size += block.length;
      if (batch.mustSync && !this.options.synced) await segment.file.sync();
      if (batch.mustSync || this.options.synced) segment.syncedBytes = segment.size;
      else this.syncSoon();
      if (nextSegment) {
        this.segment = nextSegment;
        await segment.file.close();
      }
      this.context.onFlush(batch.records, this.context.clock.elapsed() - startedMs);
      batch.resolve();
    } catch (error) {
      this.fail(error);
      batch.reject(this.failure as Error);
    }
    this.flushing = false;
    if (this.gathering) this.scheduleFlush();
  }

  private padded(block: Buffer, segment: Segment): Buffer {
    const paddingBytes = this.options.synced ? this.options.disk.paddingBytes : 0;
    if (!paddingBytes || segment.size + block.length <= segment.fileBytes) return block;
    const length = block.length + paddingBytes;
    segment.fileBytes = segment.size + length;
    if (block.length > paddingBytes) return Buffer.concat([block], length);
    this.paddedBlock ??= Buffer.allocUnsafe(2 * paddingBytes);
    return this.paddedBlock.fill(0, block.copy(this.paddedBlock), length).subarray(0, length);
  }

  private syncSoon(): void {
    this.syncTimer ??= this.context.clock.after(ASYNC_SYNC_PERIOD_MS, () => {
      this.syncTimer = undefined;
      void this.synced();
    });
  }
}
