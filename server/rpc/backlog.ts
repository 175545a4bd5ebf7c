import { ByteReader } from '../../codec/bytes.js';
import { type Frame, type FrameId, NO_HEADERS } from '../../codec/frame.js';
import { BACKLOG_BYTES_MAX, BACKLOG_FRAMES_MAX } from './limits.js';

/** Keeps a connection's messages in order while one of them waits for a library or a thread. Heartbeats pass it. */
export class Backlog {
  isWaiting = false;
  private readonly frames: Frame<FrameId>[] = [];
  private queuedBytes = 0;
  private awaitedBytes = 0;

  get bytes(): number {
    return this.queuedBytes + this.awaitedBytes;
  }

  get isFull(): boolean {
    return this.isWaiting && (this.frames.length >= BACKLOG_FRAMES_MAX || this.queuedBytes >= BACKLOG_BYTES_MAX);
  }

  get hasNext(): boolean {
    return this.frames.length > 0 && !this.isWaiting;
  }

  startWaiting(bytes: number): void {
    this.isWaiting = true;
    this.awaitedBytes = bytes;
  }

  stopWaiting(): void {
    this.isWaiting = false;
    this.awaitedBytes = 0;
  }

  /** Takes a copy of the body, which would otherwise keep all that was read with it alive, and uncounted. */
  add(frame: Frame<FrameId>): void {
    const body = new ByteReader(Buffer.from(frame.body.rest()));
    this.frames.push({ ...frame, headMap: NO_HEADERS, body });
    this.queuedBytes += body.remaining;
  }

  next(): Frame<FrameId> {
    const frame = this.frames.shift() as Frame<FrameId>;
    this.queuedBytes -= frame.body.remaining;
    return frame;
  }
}
