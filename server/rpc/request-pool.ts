import * as limits from './limits.js';

export interface Source {
  /** Stops or resumes reading from the connection. */
  setPoolFull(full: boolean): void;
}

export interface Task {
  readonly lane: Lane;
  readonly bytes: number;
  /** Must lead to exactly one `RequestPool.release`, and not before it returns. */
  run(): void;
}

/** One connection's share of the pool. */
export class Lane {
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
  /** Lanes with queued tasks, in the order of their turns. */
  private readonly waiting = new Set<Lane>();

  get hasRoomToQueue(): boolean {
    return this.queuedBytes <= limits.REQUEST_BYTES_QUEUED_MAX;
  }

  submit(task: Task): void {
    const { lane } = task;
    if (lane.queue.length === 0 && this.hasRoom() && lane.running < limits.REQUESTS_RUNNING_PER_CONNECTION_MAX) {
      this.start(task);
      return;
    }
    lane.queue.push(task);
    this.queuedBytes += task.bytes;
    this.waiting.add(lane);
    const full = lane.queue.length >= limits.REQUESTS_QUEUED_PER_CONNECTION_MAX || !this.hasRoomToQueue;
    if (full && !lane.paused) {
      lane.paused = true;
      lane.source.setPoolFull(true);
    }
  }

  release({ lane, bytes }: Task): void {
    this.running--;
    this.runningBytes -= bytes;
    lane.running--;
    if (this.waiting.size > 0) this.startQueued();
  }

  /** Forgets what a closed connection had queued. None of it was started, so none of it was acknowledged. */
  discard(lane: Lane): void {
    for (const task of lane.queue.slice(lane.next)) this.queuedBytes -= task.bytes;
    lane.queue = [];
    lane.next = 0;
    this.waiting.delete(lane);
  }

  private hasRoom(): boolean {
    return this.running < limits.REQUESTS_RUNNING_MAX && this.runningBytes < limits.REQUEST_BYTES_RUNNING_MAX;
  }

  private start(task: Task): void {
    this.running++;
    this.runningBytes += task.bytes;
    task.lane.running++;
    task.run();
  }

  private startQueued(): void {
    for (const lane of this.waiting) {
      if (!this.hasRoom()) return;
      if (lane.running >= limits.REQUESTS_RUNNING_PER_CONNECTION_MAX) continue;
      const task = lane.queue[lane.next++] as Task;
      this.queuedBytes -= task.bytes;
      this.waiting.delete(lane);
      const emptied = lane.next === lane.queue.length;
      if (emptied) this.discard(lane);
      else this.waiting.add(lane);
      this.start(task);
      if (emptied && lane.paused) {
        lane.paused = false;
        lane.source.setPoolFull(false);
      }
    }
  }
}
