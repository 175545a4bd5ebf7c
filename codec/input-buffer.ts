import { EMPTY_BYTES } from './bytes.js';

/** The unread bytes of a stream. Chunks are parsed in place and copied only when a frame spans several. */
export class InputBuffer {
  bytes = EMPTY_BYTES;
  start = 0;
  end = 0;

  get length(): number {
    return this.end - this.start;
  }

  /** Never overwrites bytes that were appended before, so frames that point into them stay valid. */
  append(chunk: Buffer): void {
    const { length } = this;
    if (length === 0) {
      this.bytes = chunk;
      this.start = 0;
      this.end = chunk.length;
      return;
    }
    if (this.end + chunk.length > this.bytes.length) {
      // Grows with the bytes received, never with the length that a header claims.
      const larger = Buffer.allocUnsafe(length * 2 + chunk.length);
      this.bytes.copy(larger, 0, this.start, this.end);
      this.bytes = larger;
      this.start = 0;
      this.end = length;
    }
    this.end += chunk.copy(this.bytes, this.end);
  }

  consume(count: number): void {
    this.start += count;
    if (this.start < this.end) return;
    this.bytes = EMPTY_BYTES;
    this.start = this.end = 0;
  }
}
