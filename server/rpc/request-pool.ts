import { assert } from '../../store/base/assert.js';
import * as limits from './limits.js';

export interface Source {
  /** Stops or resumes reading from the connection. */
  setPoolFull(full: boolean): void;
}

export interface Task {
  readonly share: PoolShare;
  readonly bytes: number;
  /** Starts the task. It must call `RequestPool.release` exactly once, and only after `run` has returned. */
  run(): void;
}

/** One connection's share of the pool. */
export class PoolShare {
  running = 0;
  queue: Task[] = [];
  next = 0;
  paused = false;

  constructor(readonly source: Source) {}
}

/**
 * A limit on requests that wait for the store, with a bounded queue per connection. Connections take turns, and none
 * can fill the pool alone. RM answers and heartbeats never come here: they need no waiting, and are handled at once.
 */
export class RequestPool {
  running = 0;
  private runningBytes = 0;
  private queuedBytes = 0;
  /** The shares that have queued tasks, in the order of their turns. */
  private readonly waiting = new Set<PoolShare>();

  get hasRoomToQueue(): boolean {
    return this.queuedBytes <= limits.REQUEST_BYTES_QUEUED_MAX;
  }

  submit(task: Task): void {
    const { share } = task;
    if (share.queue.length === 0 && this.hasRoom() && share.running < limits.REQUESTS_RUNNING_PER_CONNECTION_MAX) {
      this.start(task);
      return;
    }
    share.queue.push(task);
    this.queuedBytes += task.bytes;
    this.waiting.add(share);
    const full = share.queue.length >= limits.REQUESTS_QUEUED_PER_CONNECTION_MAX || !this.hasRoomToQueue;
    if (full && !share.paused) {
      share.paused = true;
      share.source.setPoolFull(true);
    }
  }

  release({ share, bytes }: Task): void {
    assert(share.running > 0, 'a request gives back its place in the pool once');
    this.running--;
    this.runningBytes -= bytes;
    share.running--;
    if (this.waiting.size > 0) this.startQueued();
  }

  /** Forgets what a closed connection had queued. None of it was started, so none of it was acknowledged. */
  discard(share: PoolShare): void {
    for (const task of share.queue.slice(share.next)) this.queuedBytes -= task.bytes;
    share.queue = [];
    share.next = 0;
    this.waiting.delete(share);
  }

  private hasRoom(): boolean {
    return this.running < limits.REQUESTS_RUNNING_MAX && this.runningBytes < limits.REQUEST_BYTES_RUNNING_MAX;
  }

  private start(task: Task): void {
    this.running++;
    this.runningBytes += task.bytes;
    task.share.running++;
    task.run();
  }

  private startQueued(): void {
    for (const share of this.waiting) {
      if (!this.hasRoom()) return;
      if (share.running >= limits.REQUESTS_RUNNING_PER_CONNECTION_MAX) continue;
      const task = share.queue[share.next++] as Task;
      this.queuedBytes -= task.bytes;
      this.waiting.delete(share);
      const emptied = share.next === share.queue.length;
      if (emptied) this.discard(share);
      else this.waiting.add(share);
      this.start(task);
      if (emptied && share.paused) {
        share.paused = false;
        share.source.setPoolFull(false);
      }
    }
  }
}
