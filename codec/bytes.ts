import { endianness } from 'node:os';
import { copyRecentText, readText } from './recent-texts.js';
import { WireError } from './wire-error.js';

export const EMPTY_BYTES: Buffer = Buffer.alloc(0);
export const S16_BYTES_MAX = 32_767;

// A bigint passes through these with no allocation. Buffer's own methods make several bigints on the way.
const LONG = new BigInt64Array(1);
const HALVES = new Int32Array(LONG.buffer);
const [HIGH, LOW] = endianness() === 'LE' ? [1, 0] : [0, 1];

const SHORT_TEXT_MAX = 32;
const EMPTY_VIEW = new DataView(new ArrayBuffer(0));

/** Reads big-endian values in place, never past `end`. */
export class ByteReader {
  constructor(
    readonly bytes: Buffer,
    public offset = 0,
    readonly end = bytes.length,
  ) {}

  get remaining(): number {
    return this.end - this.offset;
  }

  /** Steps over `count` bytes and returns where they start. */
  skip(count: number): number {
    const start = this.offset;
    if (count > this.end - start) {
      throw new WireError('TRUNCATED', `a field needs ${count} bytes but only ${this.remaining} remain`);
    }
    this.offset = start + count;
    return start;
  }

  u8(): number {
    return this.bytes[this.skip(1)] as number;
  }

  u16(): number {
    return this.i16() & 0xffff;
  }

  i16(): number {
    const at = this.skip(2);
    return (((this.bytes[at] as number) << 24) >> 16) | (this.bytes[at + 1] as number);
  }

  i32(): number {
    const { bytes } = this;
    const at = this.skip(4);
    const high = ((bytes[at] as number) << 8) | (bytes[at + 1] as number);
    return (high << 16) | ((bytes[at + 2] as number) << 8) | (bytes[at + 3] as number);
  }

  i64(): bigint {
    HALVES[HIGH] = this.i32();
    HALVES[LOW] = this.i32();
    return LONG[0] as bigint;
  }

  f64(): number {
    return this.bytes.readDoubleBE(this.skip(8));
  }

  /** UTF-8 text. Like Java, reads a length of zero or less as no text. */
  text(length: number): string {
    return length <= 0 ? '' : readText(this.bytes, this.skip(length), this.offset);
  }

  s16(): string {
    return this.text(this.i16());
  }

  s32(): string {
    return this.text(this.i32());
  }

  /** All that remains, without copying it. */
  rest(): Buffer {
    return this.bytes.subarray(this.skip(this.remaining), this.end);
  }
}

/** Appends big-endian values to a slab. `take` hands out what was written without copying it. */
export class ByteWriter {
  private bytes = EMPTY_BYTES;
  private view: DataView = EMPTY_VIEW;
  private start = 0;
  private end = 0;

  constructor(private readonly slabBytes = 16_384) {}

  /** Bytes written since the last `take`. Positions for the `patch` methods count from there too. */
  get length(): number {
    return this.end - this.start;
  }

  take(): Buffer {
    const taken = this.bytes.subarray(this.start, this.end);
    this.start = this.end;
    if (this.bytes.length > this.slabBytes * 4) this.clear();
    return taken;
  }

  /**
   * Starts the slab over, once all was taken and nobody reads it any more. A slab that is filled slowly and then
   * replaced has been promoted by then, so its memory would stay until a full collection.
   */
  rewind(): void {
    if (this.length === 0) this.start = this.end = 0;
  }

  /** Drops what was not taken, and lets go of the slab. */
  clear(): void {
    this.bytes = EMPTY_BYTES;
    this.view = EMPTY_VIEW;
    this.start = this.end = 0;
  }

  truncate(length: number): void {
    this.end = this.start + length;
  }

  /** Leaves `count` bytes to be filled in later. */
  skip(count: number): void {
    this.reserve(count);
    this.end += count;
  }

  u8(value: number): void {
    this.reserve(1);
    this.bytes[this.end++] = value;
  }

  i16(value: number): void {
    this.skip(2);
    this.patchI16(this.length - 2, value);
  }

  i32(value: number): void {
    this.skip(4);
    this.patchI32(this.length - 4, value);
  }

  i64(value: bigint): void {
    LONG[0] = value;
    this.i32(HALVES[HIGH] as number);
    this.i32(HALVES[LOW] as number);
  }

  f64(value: number): void {
    this.reserve(8);
    this.end = this.bytes.writeDoubleBE(value, this.end);
  }

  raw(value: Uint8Array): void {
    this.reserve(value.length);
    this.bytes.set(value, this.end);
    this.end += value.length;
  }

  /** Writes UTF-8 and returns its size. */
  text(value: string): number {
    if (value === '') return 0;
    this.reserve(value.length < 1024 ? value.length * 3 : Buffer.byteLength(value));
    const isCopied = copyRecentText(value, this.view, this.end) || this.copiesAscii(value);
    const size = isCopied ? value.length : this.bytes.write(value, this.end);
    this.end += size;
    return size;
  }

  s16(value: string): void {
    const at = this.length;
    this.skip(2);
    const size = this.text(value);
    if (size > S16_BYTES_MAX) throw new WireError('LIMIT', `a text of ${size} bytes does not fit a 16-bit length`);
    this.patchI16(at, size);
  }

  s32(value: string): void {
    const at = this.length;
    this.skip(4);
    this.patchI32(at, this.text(value));
  }

  patchI16(position: number, value: number): void {
    this.view.setInt16(this.start + position, value);
  }

  patchI32(position: number, value: number): void {
    this.view.setInt32(this.start + position, value);
  }

  /** For a short text this costs less than a call into C++. */
  private copiesAscii(value: string): boolean {
    const { bytes, end } = this;
    if (value.length > SHORT_TEXT_MAX) return false;
    let allBits = 0;
    for (let at = 0; at < value.length; at++) {
      const char = value.charCodeAt(at);
      allBits |= char;
      bytes[end + at] = char;
    }
    return allBits < 0x80;
  }

  private reserve(count: number): void {
    if (this.end + count > this.bytes.length) this.grow(count);
  }

  private grow(count: number): void {
    const { length } = this;
    const larger = Buffer.allocUnsafe(Math.max(this.slabBytes, length * 2 + count));
    this.bytes.copy(larger, 0, this.start, this.end);
    this.bytes = larger;
    this.view = new DataView(larger.buffer, larger.byteOffset, larger.length);
    this.start = 0;
    this.end = length;
  }
}

/** The longest start of `text` that fits `bytesMax` bytes of UTF-8, cut between characters. */
export function clipText(text: string, bytesMax: number): string {
  if (text.length * 3 <= bytesMax) return text;
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(bytesMax)).read);
}
