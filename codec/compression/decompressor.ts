import { WireError } from '../wire-error.js';

/** Only decoders are needed: every client reads a frame that is not compressed. */
export interface Decompressor {
  /** Whether its time is bounded by the sizes of input and output, so that a small body may run on the event loop. */
  readonly isQuick: boolean;
  /** Stops with `FRAME_TOO_LARGE` as soon as the output passes `bytesMax`. Throws `WireError` and nothing else. */
  decompress(body: Buffer, bytesMax: number): Buffer;
}

export const tooLarge = (bytesMax: number): WireError =>
  new WireError('FRAME_TOO_LARGE', `a body that expands to more than ${bytesMax} bytes`);

/** Makes a `Decompressor` of a function that throws whatever its library throws. */
export function decompressor(name: string, isQuick: boolean, run: Decompressor['decompress']): Decompressor {
  return {
    isQuick,
    decompress(body, bytesMax) {
      try {
        return run(body, bytesMax);
      } catch (error) {
        if (error instanceof WireError) throw error;
        if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(bytesMax);
        throw new WireError('BAD_VALUE', `a body that is not ${name} (${(error as Error).message})`);
      }
    },
  };
}

/** Collects output up to a limit. It doubles, so neither many small parts nor a high limit cost much memory. */
export class CappedOutput {
  length = 0;
  private bytes = Buffer.allocUnsafe(1024);

  constructor(private readonly bytesMax: number) {}

  /** The next `count` bytes, to be filled. Add what was filled to `length`. */
  room(count: number): Buffer {
    this.reserve(count);
    return this.bytes.subarray(this.length, this.length + count);
  }

  append(part: Uint8Array): void {
    this.room(part.length).set(part);
    this.length += part.length;
  }

  writeByte(byte: number): void {
    this.reserve(1);
    this.bytes[this.length++] = byte;
  }

  result(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  private reserve(count: number): void {
    const needed = this.length + count;
    if (needed > this.bytesMax) throw tooLarge(this.bytesMax);
    if (needed <= this.bytes.length) return;
    const larger = Buffer.allocUnsafe(Math.min(this.bytesMax, Math.max(needed, this.bytes.length * 2)));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
  }
}
