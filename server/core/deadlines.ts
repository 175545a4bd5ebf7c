import { XidMap } from '../../store/base/hash-table.js';
import type { Clock, Timer } from '../../store/base/runtime.js';

/** Deadlines are wall-clock times, so the timer looks again this often in case the clock has jumped. */
const SLEEP_MS_MAX = 1000;
const EXPIRIES_PER_TURN = 500;

interface Deadline {
  readonly xid: string;
  readonly atMs: number;
  /** False for a time at which the transaction is only looked at. */
  readonly isFinal: boolean;
  index: number;
}

/** The deadlines of open transactions, in a binary heap under one timer. */
export class Deadlines {
  private readonly heap: Deadline[] = [];
  private readonly byXid = new XidMap<Deadline>();
  private timer: Timer | undefined;
  private wakeAtMs = Number.POSITIVE_INFINITY;
  private stopped = false;

  constructor(
    private readonly clock: Clock,
    private readonly expire: (xid: string, isFinal: boolean) => void,
  ) {}

  get size(): number {
    return this.heap.length;
  }

  has(xid: string): boolean {
    return this.byXid.has(xid);
  }

  /** Does nothing if the xid has a deadline already. */
  add(xid: string, atMs: number, isFinal = true): void {
    if (this.byXid.has(xid)) return;
    const deadline = { xid, atMs, isFinal, index: this.heap.length };
    this.byXid.set(xid, deadline);
    this.settle(deadline, deadline.index);
    if (atMs < this.wakeAtMs) this.arm();
  }

  remove(xid: string): void {
    const deadline = this.byXid.get(xid);
    if (deadline === undefined) return;
    this.byXid.delete(xid);
    const last = this.heap.pop() as Deadline;
    if (last !== deadline) this.settle(last, deadline.index);
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  private arm(): void {
    this.timer?.cancel();
    this.wakeAtMs = Number.POSITIVE_INFINITY;
    const first = this.heap[0];
    if (first === undefined || this.stopped) return;
    const nowMs = this.clock.now();
    const delayMs = Math.min(Math.max(first.atMs - nowMs, 0), SLEEP_MS_MAX);
    this.wakeAtMs = nowMs + delayMs;
    this.timer = this.clock.after(delayMs, () => this.fire());
  }

  private fire(): void {
    const nowMs = this.clock.now();
    for (let count = 0; count < EXPIRIES_PER_TURN; count++) {
      const first = this.heap[0];
      if (first === undefined || first.atMs > nowMs) break;
      this.remove(first.xid);
      this.expire(first.xid, first.isFinal);
    }
    this.arm();
  }

  /** Puts `deadline` into the hole at `start`, moving it up or down to its place. */
  private settle(deadline: Deadline, start: number): void {
    const { heap } = this;
    let index = start;
    while (index > 0) {
      const parent = heap[(index - 1) >> 1] as Deadline;
      if (parent.atMs <= deadline.atMs) break;
      index = this.shift(parent, index);
    }
    while (2 * index + 1 < heap.length) {
      const left = heap[2 * index + 1] as Deadline;
      const right = heap[2 * index + 2];
      const child = right !== undefined && right.atMs < left.atMs ? right : left;
      if (child.atMs >= deadline.atMs) break;
      index = this.shift(child, index);
    }
    this.shift(deadline, index);
  }

  /** Moves `deadline` to `index` and returns the place that it left. */
  private shift(deadline: Deadline, index: number): number {
    const left = deadline.index;
    deadline.index = index;
    this.heap[index] = deadline;
    return left;
  }
}
