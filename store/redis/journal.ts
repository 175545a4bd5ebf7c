// The node's latest acknowledged flushes, kept in case Redis loses them. They stay as the text that was sent and
// received, outside the heap, so the garbage collector has no work with them. Full pages are compressed.

import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib';
import type { Operation } from './operation.js';
import type { FlushReply } from './replies.js';

/** Of text, which bounds the time that restoring takes. */
export const JOURNAL_BYTES = 48 * 2 ** 20;
/** Of memory. */
const PACKED_BYTES_MAX = 6 * 2 ** 20;
const PAGE_BYTES = 256 * 1024;
const FASTEST = { params: { [constants.BROTLI_PARAM_QUALITY]: 0 } };
/** UTF-8 takes at most this for one UTF-16 unit. */
const BYTES_PER_CHAR = 3;

interface PackedPage {
  readonly packed: Buffer;
  readonly textBytes: number;
  readonly lastFence: number;
}

export interface JournalledFlush extends FlushReply {
  /** The number of its last operation. */
  readonly fence: number;
  readonly operations: readonly Operation[];
}

function* flushesIn(text: Buffer, lastKept: number): Generator<JournalledFlush> {
  const lines = text.toString().split('\n');
  for (let at = 0; at + 3 < lines.length; at += 3) {
    const [fence, request, reply] = lines.slice(at, at + 3).map((line) => JSON.parse(line));
    if (fence > lastKept) yield { fence, operations: request.operations, ...reply };
  }
}

export class Journal {
  /** Flushes up to this fence have been dropped to make room. */
  droppedThrough = 0;
  private readonly pages: PackedPage[] = [];
  private packedBytes = 0;
  private textBytes = 0;
  private readonly open = Buffer.allocUnsafeSlow(PAGE_BYTES);
  private openBytes = 0;
  private lastFence = 0;

  add(fence: number, requestJson: string, replyJson: string): void {
    const lines = [`${fence}`, requestJson, replyJson];
    const bytesMax = lines.reduce((sum, line) => sum + line.length * BYTES_PER_CHAR + 1, 0);
    if (this.openBytes > 0 && this.openBytes + bytesMax > PAGE_BYTES) {
      this.pack(this.open.subarray(0, this.openBytes));
      this.openBytes = 0;
    }
    this.lastFence = fence;
    if (bytesMax > PAGE_BYTES) {
      this.pack(Buffer.from(`${lines.join('\n')}\n`));
      return;
    }
    for (const line of lines) {
      this.openBytes += this.open.write(line, this.openBytes);
      this.open[this.openBytes++] = 0x0a;
    }
  }

  *after(lastKept: number): Generator<JournalledFlush> {
    for (const { packed, lastFence } of this.pages) {
      if (lastFence > lastKept) yield* flushesIn(brotliDecompressSync(packed), lastKept);
    }
    yield* flushesIn(this.open.subarray(0, this.openBytes), lastKept);
  }

  private pack(text: Buffer): void {
    // A copy, because zlib's result can be a small part of a larger buffer, and would keep all of that.
    const packed = Buffer.from(brotliCompressSync(text, FASTEST));
    this.pages.push({ packed, textBytes: text.length, lastFence: this.lastFence });
    this.packedBytes += packed.length;
    this.textBytes += text.length;
    while (this.pages.length > 1 && (this.packedBytes > PACKED_BYTES_MAX || this.textBytes > JOURNAL_BYTES)) {
      const dropped = this.pages.shift() as PackedPage;
      this.packedBytes -= dropped.packed.length;
      this.textBytes -= dropped.textBytes;
      this.droppedThrough = dropped.lastFence;
    }
  }
}
