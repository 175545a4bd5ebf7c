import { Worker } from 'node:worker_threads';
import { WireError } from '../../codec/wire-error.js';
import type { Order, Report } from './decompression-thread.js';

/** A thread holds its garbage for as long as it lives. */
const IDLE_MS = 30_000;
const ROOM_POLL_MS = 20;

export interface Job extends Order {
  /** The job of a closed connection is dropped, and never settles. */
  readonly sender: { readonly closed: boolean };
}

interface Queued extends Job {
  resolve(output: Buffer): void;
  reject(error: Error): void;
}

/** One thread that decompresses one body at a time, in order of arrival. It runs only while there is work. */
export class DecompressionLane {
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
  run(job: Job): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      this.queue.add({ ...job, resolve, reject });
      this.startNext();
    });
  }

  forget(sender: Job['sender']): void {
    for (const job of this.queue) if (job.sender === sender) this.queue.delete(job);
  }

  stop(): void {
    this.queue.clear();
    this.running = undefined;
    this.endWorker();
  }

  private startNext(): void {
    if (this.running !== undefined) return;
    for (const job of this.queue) {
      if (!this.hasRoomForOutput()) {
        this.after(ROOM_POLL_MS, () => this.startNext());
        return;
      }
      this.queue.delete(job);
      if (job.sender.closed) continue;
      clearTimeout(this.timer);
      this.running = job;
      const body = new Uint8Array(job.body);
      const order: Order = { compressor: job.compressor, body, bytesMax: job.bytesMax };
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
    const job = this.running;
    this.running = undefined;
    clearTimeout(this.timer);
    if (result instanceof Error) job?.reject(result);
    else job?.resolve(result);
    // Only once this output has been counted against the budgets.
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
