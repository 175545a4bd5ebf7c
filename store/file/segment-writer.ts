import { type DiskFile, writeWholeFile } from './disk.js';
import type { LogOptions } from './log-writer.js';
import type { LogEnd } from './recovery.js';
import { SEGMENT_HEADER_BYTES, sealBlock, segmentHeader, segmentName } from './segment.js';

const NEW_SEGMENT = 'next.tmp';

/** The open end of one log file. It may be appended to while a sync is under way. */
export class SegmentWriter {
  private syncedBytes: number;
  /** Where the padding ends. */
  private fileBytes: number;
  /** Reused by each padded write: a new one would be as much garbage again as the log itself. */
  private paddedBlock: Buffer | undefined;

  private constructor(
    private readonly file: DiskFile,
    private readonly paddingBytes: number,
    readonly sequence: number,
    private readonly salt: number,
    public size: number,
  ) {
    this.syncedBytes = this.fileBytes = size;
  }

  /** A segment appears under its name only with a whole header. */
  static async create(options: LogOptions, sequence: number): Promise<SegmentWriter> {
    const { disk } = options;
    const salt = options.newSalt();
    await writeWholeFile(disk, NEW_SEGMENT, segmentHeader(sequence, salt));
    await disk.rename(NEW_SEGMENT, segmentName(sequence));
    await disk.syncFolder();
    return SegmentWriter.resume(options, { sequence, salt, size: SEGMENT_HEADER_BYTES });
  }

  /** The file must be synced up to `size`. */
  static async resume({ disk, synced }: LogOptions, end: Omit<LogEnd, 'firstSequence'>): Promise<SegmentWriter> {
    const file = await disk.open(segmentName(end.sequence));
    return new SegmentWriter(file, synced ? (disk.paddingBytes ?? 0) : 0, end.sequence, end.salt, end.size);
  }

  get isSynced(): boolean {
    return this.syncedBytes === this.size;
  }

  /** Fills in the block's header, and writes it. */
  async append(block: Buffer): Promise<void> {
    sealBlock(block, this.size, this.syncedBytes, this.salt);
    await this.file.write(this.padded(block), this.size);
    this.size += block.length;
  }

  /** Covers only the blocks that were written before it started. */
  async sync(isIdle: boolean): Promise<void> {
    const { size } = this;
    await this.file.sync(isIdle);
    this.syncedBytes = size;
  }

  cutPadding(): Promise<void> {
    return this.file.truncate(this.size);
  }

  close(): Promise<void> {
    return this.file.close();
  }

  private padded(block: Buffer): Buffer {
    const { paddingBytes } = this;
    // After a block that is larger than the padding, the next would likely overrun it too.
    if (block.length > paddingBytes || this.size + block.length <= this.fileBytes) return block;
    const length = block.length + paddingBytes;
    this.fileBytes = this.size + length;
    this.paddedBlock ??= Buffer.allocUnsafe(2 * paddingBytes);
    return this.paddedBlock.fill(0, block.copy(this.paddedBlock), length).subarray(0, length);
  }
}
