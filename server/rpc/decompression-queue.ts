import { Worker } from 'node:worker_threads';
import { WireError } from '../../codec/wire-error.js';
import type { Order, Report } from './decompression-thread.js';

/** An idle thread is ended, because it keeps the memory of its last bodies for as long as it lives. */
const IDLE_MS = 30_000;
const ROOM_POLL_MS = 20;

export interface CompressedBody extends Order {
  /** The body of a closed connection is dropped, and its promise never settles. */
  readonly sender: { readonly closed: boolean };
}

interface Queued extends CompressedBody {
  resolve(output: Buffer): void;
  reject(error: Error): void;
}

/** One thread that decompresses one body at a time, in order of arrival. It runs only while there is work. */
export class DecompressionQueue {
  /** A connection has at most one body here, and counts it among its buffers. */
  private readonly queue = new Set<Queued>();
  private running: Queued | undefined;
  private worker: Worker | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly timeLimitMs: number,
    private readonly hasRoomForOutput: () => boolean,
  ) {}

  /** Rejects with `LIMIT` if the time runs out. */
  run(compressed: CompressedBody): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      this.queue.add({ ...compressed, resolve, reject });
      this.startNext();
    });
  }

  forget(sender: CompressedBody['sender']): void {
    for (const compressed of this.queue) if (compressed.sender === sender) this.queue.delete(compressed);
  }

  stop(): void {
    this.queue.clear();
    this.running = undefined;
    this.endWorker();
  }

  private startNext(): void {
    if (this.running !== undefined) return;
    for (const compressed of this.queue) {
      if (!this.hasRoomForOutput()) {
        this.after(ROOM_POLL_MS, () => this.startNext());
        return;
      }
      this.queue.delete(compressed);
      if (compressed.sender.closed) continue;
      clearTimeout(this.timer);
      this.running = compressed;
      const body = new Uint8Array(compressed.body);
      const order: Order = { compressor: compressed.compressor, body, bytesMax: compressed.bytesMax };
      try {
        this.worker ??= this.startWorker();
        this.worker.postMessage(order, [body.buffer]);
      } catch (error) {
        this.after(0, () => this.settle(error as Error));
      }
      return;
    }
    this.after(IDLE_MS, () => this.endWorker());
  }

  private startWorker(): Worker {
    const worker = new Worker(new URL('./decompression-thread.js', import.meta.url), { execArgv: [] });
    worker.on('message', (report: Report) => worker === this.worker && this.onReport(report));
    worker.on('error', (error) => worker === this.worker && this.abandon(error));
    return worker;
  }

  private onReport(report: Report): void {
    if (report === 'started') {
      const { timeLimitMs } = this;
      this.after(timeLimitMs, () =>
        this.abandon(new WireError('LIMIT', `a body took more than ${timeLimitMs} ms to decompress`)),
      );
    } else if (report instanceof Uint8Array) this.settle(Buffer.from(report.buffer));
    else this.settle(new WireError(report.code, report.message));
  }

  private abandon(error: Error): void {
    this.endWorker();
    this.settle(error);
  }

  private settle(result: Buffer | Error): void {
    const compressed = this.running;
    this.running = undefined;
    clearTimeout(this.timer);
    if (result instanceof Error) compressed?.reject(result);
    else compressed?.resolve(result);
    // A turn later, so that this body's request is queued, and counted, before `hasRoomForOutput` is asked again.
    setImmediate(() => this.startNext());
  }

  private endWorker(): void {
    clearTimeout(this.timer);
    this.worker?.terminate();
    this.worker = undefined;
  }

  private after(delayMs: number, action: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(action, delayMs).unref();
  }
}
