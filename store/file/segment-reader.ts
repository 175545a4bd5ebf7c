import { crc32 } from 'node:zlib';
import type { ReadableFile } from './disk.js';
import {
  BLOCK_HEADER_BYTES,
  BLOCK_MAGIC,
  type BlockHeader,
  Damage,
  hasMagic,
  isBlank,
  readBlockHeader,
  readSegmentHeader,
  SEGMENT_HEADER_BYTES,
} from './segment.js';

const WINDOW_BYTES = 1024 * 1024;
const SECTOR_BYTES = 512;

export interface SoundBlocks {
  readonly salt: number;
  /** Where they end. What follows is padding or a torn tail. */
  readonly size: number;
  /** How much of the file the last of them says was synced. */
  readonly syncedBytes: number;
}

/** Reads a log file of any size, holding no more of it than a window, or its largest block. */
export class SegmentReader {
  private buffer = Buffer.alloc(0);
  private windowStart = 0;
  private windowEnd = 0;

  constructor(private readonly file: ReadableFile) {}

  /** Hands each sound block's records to `visit`, with their offset. Throws unless the rest could be a torn tail. */
  async readBlocks(sequence: number, visit: (records: Buffer, offset: number) => void): Promise<SoundBlocks> {
    const salt = readSegmentHeader(await this.bytesAt(0, SEGMENT_HEADER_BYTES), sequence);
    let at = SEGMENT_HEADER_BYTES;
    let syncedBytes = at;
    for (;;) {
      const start = await this.bytesAt(at, BLOCK_HEADER_BYTES);
      const isMarked = hasMagic(start);
      const header = readBlockHeader(start, at, salt);
      const bodyAt = at + BLOCK_HEADER_BYTES;
      const fits = isMarked && header && header.end <= this.file.size;
      const body = fits && (await this.bytesAt(bodyAt, header.end - bodyAt));
      if (!body || crc32(body) !== header.checksum) {
        const isTorn = (await this.looksTorn(at, isMarked, header)) && !(await this.wasSyncedLater(at, salt));
        if (!isTorn) throw new Damage(at, 'a block fails its checksum');
        return { salt, size: at, syncedBytes };
      }
      visit(body.subarray(0, -1), bodyAt);
      syncedBytes = header.syncedBytes;
      at = header.end;
    }
  }

  /** Whether there are only zeros from `offset` on. */
  async isBlankFrom(offset: number): Promise<boolean> {
    for await (const [bytes] of this.parts(offset, this.file.size)) {
      if (!isBlank(bytes)) return false;
    }
    return true;
  }

  /** The bytes from `start` to `end`, a window at a time, each with its offset. */
  async *parts(start: number, end: number): AsyncGenerator<[Buffer, number]> {
    for (let at = start; at < end; at += WINDOW_BYTES) {
      yield [await this.bytesAt(at, Math.min(WINDOW_BYTES, end - at)), at];
    }
  }

  /** An interrupted write leaves a block short, or with sectors never written. A whole block with wrong bits is not that. */
  private async looksTorn(at: number, isMarked: boolean, header: BlockHeader | undefined): Promise<boolean> {
    if (header === undefined && !isMarked) return true;
    const end = header?.end ?? at + BLOCK_HEADER_BYTES;
    if (end > this.file.size) return true;
    for (let start = at; start < end; ) {
      const length = SECTOR_BYTES - (start % SECTOR_BYTES);
      if (isBlank(await this.bytesAt(start, length))) return true;
      start += length;
    }
    return false;
  }

  /** Whether a later block says that the one at `offset` had reached the disk, which rules out a torn write. */
  private async wasSyncedLater(offset: number, salt: number): Promise<boolean> {
    // The windows overlap, so that every header lies whole in one of them.
    for (let start = offset + 1; start < this.file.size; start += WINDOW_BYTES - BLOCK_HEADER_BYTES) {
      const bytes = await this.bytesAt(start, WINDOW_BYTES);
      for (let at = bytes.indexOf(BLOCK_MAGIC); at >= 0; at = bytes.indexOf(BLOCK_MAGIC, at + 1)) {
        const header = readBlockHeader(bytes.subarray(at), start + at, salt);
        if (header && header.syncedBytes > offset) return true;
      }
    }
    return false;
  }

  /** Fewer than `length` at the end of the file. They are valid until the next call. */
  private async bytesAt(offset: number, length: number): Promise<Buffer> {
    const { size } = this.file;
    const end = Math.min(offset + length, size);
    if (offset < this.windowStart || end > this.windowEnd) {
      const windowBytes = Math.min(Math.max(length, WINDOW_BYTES), size - offset);
      if (windowBytes > this.buffer.length) this.buffer = Buffer.allocUnsafe(windowBytes);
      await this.file.read(this.buffer.subarray(0, windowBytes), offset);
      [this.windowStart, this.windowEnd] = [offset, offset + windowBytes];
    }
    return this.buffer.subarray(offset - this.windowStart, end - this.windowStart);
  }
}
