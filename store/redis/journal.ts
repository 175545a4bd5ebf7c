// The node's latest acknowledged flushes, kept in case Redis loses them. They stay as the text that was sent and
// received, outside the heap, so keeping them costs one copy and no work for the garbage collector.

import type { Operation } from './operation.js';
import type { FlushReply } from './replies.js';

export const JOURNAL_BYTES = 16 * 2 ** 20;
const PAGE_BYTES = 256 * 1024;

interface JournalPage {
  readonly bytes: Buffer;
  length: number;
  lastFence: number;
}

export interface JournalledFlush extends FlushReply {
  /** The number of its last operation. */
  readonly fence: number;
  readonly operations: readonly Operation[];
}

export class Journal {
  /** Flushes up to this fence have been dropped to make room. */
  droppedThrough = 0;
  private readonly pages: JournalPage[] = [];
  private capacity = 0;

  add(fence: number, requestJson: string, replyJson: string): void {
    const lines = [`${fence}`, requestJson, replyJson];
    const page = this.pageFor(lines.reduce((sum, line) => sum + Buffer.byteLength(line) + 1, 0));
    for (const line of lines) {
      page.length += page.bytes.write(line, page.length);
      page.bytes[page.length++] = 0x0a;
    }
    page.lastFence = fence;
  }

  *after(lastKept: number): Generator<JournalledFlush> {
    for (const { bytes, length, lastFence } of this.pages) {
      if (lastFence <= lastKept) continue;
      const lines = bytes.toString('utf8', 0, length - 1).split('\n');
      for (let at = 0; at < lines.length; at += 3) {
        const [fence, request, reply] = lines.slice(at, at + 3).map((line) => JSON.parse(line));
        if (fence > lastKept) yield { fence, operations: request.operations, ...reply };
      }
    }
  }

  private pageFor(byteCount: number): JournalPage {
    const last = this.pages.at(-1);
    if (last && last.length + byteCount <= last.bytes.length) return last;
    const size = Math.max(byteCount, PAGE_BYTES);
    let dropped: JournalPage | undefined;
    while (this.pages.length > 0 && this.capacity + size > JOURNAL_BYTES) {
      dropped = this.pages.shift() as JournalPage;
      this.capacity -= dropped.bytes.length;
      this.droppedThrough = dropped.lastFence;
    }
    const bytes = dropped?.bytes.length === size ? dropped.bytes : Buffer.allocUnsafeSlow(size);
    const page = { bytes, length: 0, lastFence: 0 };
    this.pages.push(page);
    this.capacity += size;
    return page;
  }
}
