import { ByteWriter } from '../../codec/bytes.js';
import { assert } from '../base/assert.js';
import { causeOf, type Timer } from '../base/runtime.js';
import type { StoreContext } from '../contract.js';
import type { Disk } from './disk.js';
import { Tag } from './records.js';
import type { LogEnd } from './recovery.js';
import { BLOCK_END_BYTE, BLOCK_HEADER_BYTES, segmentName } from './segment.js';
import { SegmentWriter } from './segment-writer.js';

/** What is written is synced within this time, even if nobody waits for that. */
const SYNC_PERIOD_MS = 1000;
const SLAB_BYTES = 256 * 1024;
/** With so few callers waiting for a sync, the process has nothing else to do meanwhile. */
const IDLE_WAITERS_MAX = 2;

export interface LogOptions {
  readonly disk: Disk;
  /** If false, a record counts as durable once the operating system has it. */
  readonly synced: boolean;
  /** How long clean-up may wait for a sync that somebody else needs. Without this it does not wait. */
  readonly cleanUpDelayMs?: number;
  /** An unpredictable 32-bit number for each new segment. */
  newSalt(): number;
}

class Milestone {
  /** Whether somebody is waiting, so that the log must get there without delay. */
  isWanted = false;
  resolve!: () => void;
  reject!: (error: Error) => void;
  readonly reached = new Promise<void>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });

  constructor() {
    this.reached.catch(() => {}); // Nobody may be waiting; failures go to `onFatal`.
  }
}

/** The records of one block. */
class Batch {
  records = 0;
  waiters = 0;
  hasCleanUpTimer = false;
  readonly written = new Milestone();
  readonly synced = new Milestone();
}

const wantsSync = (batch: Batch | undefined): boolean => batch?.synced.isWanted === true;

/**
 * Group commit, in two stages. Records gather in memory, are written as one block, and are then synced. One write and
 * one sync run at a time, but a write need not wait for a sync: so a begin, which is answered once written, never does.
 */
export class LogWriter {
  /** These two take turns: one gathers records while the other is being written. */
  private out = new ByteWriter(SLAB_BYTES);
  private spare = new ByteWriter(SLAB_BYTES);
  private gathering: Batch | undefined;
  private newest = new Batch();
  /** Written, and not covered by any sync that has started. */
  private unsynced: Batch[] = [];
  private isScheduled = false;
  private isWriting = false;
  private isSyncing = false;
  private nextSegment: SegmentWriter | undefined;
  /** The batch that ends the segment. Until it is synced, a power cut must find nothing in the next one. */
  private lastOfSegment: Batch | undefined;
  private failure: Error | undefined;
  private syncTimer: Timer | undefined;

  private constructor(
    private readonly options: LogOptions,
    private readonly context: StoreContext,
    private segment: SegmentWriter,
    private firstSequence: number,
  ) {
    this.newest.written.resolve();
    this.newest.synced.resolve();
  }

  static async open(options: LogOptions, context: StoreContext, end: LogEnd | undefined): Promise<LogWriter> {
    const segment = await (end ? SegmentWriter.resume(options, end) : SegmentWriter.create(options, 1));
    return new LogWriter(options, context, segment, end?.firstSequence ?? 1);
  }

  get segmentBytes(): number {
    return this.segment.size;
  }

  get hasOldSegments(): boolean {
    return this.firstSequence < this.segment.sequence;
  }

  /** Where the caller writes one record, at once. It stays in memory until one of the methods below is called. */
  append(): ByteWriter {
    this.batch().records++;
    return this.out;
  }

  /** Resolves when all that was appended so far would survive a kill. After one failure it never does again. */
  written(): Promise<void> {
    return this.want(this.newest.written);
  }

  /** Resolves when all that was appended so far would survive a power cut. */
  synced(): Promise<void> {
    this.newest.waiters++;
    return this.want(this.newest.synced);
  }

  /** `synced` or `written`, as `store.file.flushDiskMode` says. */
  durable(): Promise<void> {
    return this.options.synced ? this.synced() : this.written();
  }

  /** As `durable`, for clean-up. A sync of its own could be in the way of the next request, so it waits to share one. */
  durableWithoutHurry(): Promise<void> {
    const { gathering, options } = this;
    if (gathering === undefined || !options.cleanUpDelayMs || !options.synced) return this.durable();
    if (!gathering.hasCleanUpTimer && !wantsSync(gathering)) {
      gathering.hasCleanUpTimer = true;
      this.context.clock.after(options.cleanUpDelayMs, () => void this.want(gathering.synced));
    }
    return gathering.synced.reached;
  }

  /** Moves on to a new segment. Every record appended after this resolves goes there. */
  async roll(): Promise<void> {
    this.nextSegment = await SegmentWriter.create(this.options, this.segment.sequence + 1);
    this.batch();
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
    this.failure = this.explain(error);
    // Whoever asks from now on waits for a batch that will be rejected.
    this.batch();
    this.schedule();
    this.context.onFatal(this.failure);
  }

  async close(): Promise<void> {
    try {
      // A block of its own after the last sync: damage to any earlier block cannot pass for a torn tail.
      await this.synced();
      this.append().u8(Tag.Closed);
      await this.synced();
      // Operations may still arrive. Refuse them first, or cutting the padding could cut off their records too.
      this.failure ??= new Error('The store is closed');
      this.schedule();
      if (!this.isWriting) await this.segment.cutPadding().catch((error) => this.context.onFatal(this.explain(error)));
    } catch (error) {
      this.fail(error);
    }
    this.syncTimer?.cancel();
    await this.segment.close();
  }

  private explain(error: unknown): Error {
    const path = this.options.disk.pathOf(segmentName(this.segment.sequence));
    return new Error(`Cannot write the log ${path}: ${causeOf(error)}`, { cause: error });
  }

  private batch(): Batch {
    if (this.gathering === undefined) {
      this.gathering = this.newest = new Batch();
      this.out.skip(BLOCK_HEADER_BYTES);
    }
    return this.gathering;
  }

  private want(milestone: Milestone): Promise<void> {
    if (!milestone.isWanted) {
      milestone.isWanted = true;
      this.schedule();
    }
    return milestone.reached;
  }

  /** Writes once the requests that have already arrived are handled, so that their records share one block. */
  private schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    this.context.clock.defer(() => {
      this.isScheduled = false;
      this.advance();
    });
  }

  private advance(): void {
    const { gathering } = this;
    if (this.failure) {
      this.reject([...this.unsynced.splice(0), ...(gathering ? [gathering] : [])]);
      this.gathering = undefined;
      this.out.clear();
    } else if (!this.isWriting) {
      // Records that need a sync go on gathering while another sync is under way.
      const isDue = gathering?.written.isWanted || (wantsSync(gathering) && !this.isSyncing);
      if (gathering && isDue && !this.lastOfSegment) void this.write(gathering);
      else void this.syncIfWanted();
    }
  }

  private async write(batch: Batch): Promise<void> {
    const { clock, onFlush } = this.context;
    this.gathering = undefined;
    this.isWriting = true;
    if (this.nextSegment) {
      this.out.u8(Tag.Continued);
      this.lastOfSegment = batch;
    }
    this.out.u8(BLOCK_END_BYTE);
    const block = this.out.take();
    [this.out, this.spare] = [this.spare, this.out];
    this.out.rewind();
    const startedMs = this.options.synced ? 0 : clock.elapsed();
    try {
      await this.segment.append(block);
    } catch (error) {
      this.fail(error);
    }
    this.isWriting = false;
    if (this.failure) return this.reject([batch]);
    if (!this.options.synced) onFlush(batch.records, clock.elapsed() - startedMs);
    batch.written.resolve();
    // Callers only ever wait for the newest batch. So an earlier one that nobody waits for can be forgotten.
    const before = this.unsynced.at(-1);
    if (before && !wantsSync(before) && !before.hasCleanUpTimer) {
      batch.records += before.records;
      this.unsynced.pop();
    }
    this.unsynced.push(batch);
    this.syncSoon();
    void this.syncIfWanted();
    if (this.gathering) this.schedule();
  }

  private async syncIfWanted(): Promise<void> {
    if (this.isSyncing || !this.unsynced.some(wantsSync)) return;
    const { clock, onFlush } = this.context;
    const batches = this.unsynced;
    this.unsynced = [];
    this.isSyncing = true;
    const total = (count: 'records' | 'waiters'): number => batches.reduce((sum, batch) => sum + batch[count], 0);
    const startedMs = clock.elapsed();
    try {
      await this.segment.sync(this.options.synced && total('waiters') <= IDLE_WAITERS_MAX);
      if (batches.at(-1) === this.lastOfSegment) await this.enterNextSegment();
    } catch (error) {
      this.fail(error);
    }
    this.isSyncing = false;
    if (this.failure) return this.reject(batches);
    if (this.options.synced) onFlush(total('records'), clock.elapsed() - startedMs);
    for (const { synced } of batches) synced.resolve();
    if (this.gathering || this.unsynced.length > 0) this.schedule();
  }

  private enterNextSegment(): Promise<void> {
    const { segment, nextSegment } = this;
    assert(nextSegment && segment.isSynced, 'a segment is synced to its end before the next one is written');
    this.segment = nextSegment;
    this.nextSegment = this.lastOfSegment = undefined;
    return segment.close();
  }

  private reject(batches: readonly Batch[]): void {
    for (const { written, synced } of batches) {
      written.reject(this.failure as Error);
      synced.reject(this.failure as Error);
    }
  }

  private syncSoon(): void {
    this.syncTimer ??= this.context.clock.after(SYNC_PERIOD_MS, () => {
      this.syncTimer = undefined;
      void this.synced();
    });
  }
}
