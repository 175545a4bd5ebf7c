// Operations that no client waits for are put aside until there are enough for a flush, so that they lengthen few.

import type { Clock, Timer } from '../../base/runtime.js';
import type { Pending } from './waiting-line.js';

const ASIDE_MAX = 32;
/** A node that dies within this time leaves them to a peer, which tells the RMs once more. */
const ASIDE_MS_MAX = 50;

export class CleanUp {
  private aside: Pending[] = [];
  private readonly xids = new Set<string | undefined>();
  private timer: Timer | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly enqueue: (pending: Pending) => void,
  ) {}

  putAside(pending: Pending): void {
    this.xids.add(pending.operation.xid);
    if (this.aside.push(pending) >= ASIDE_MAX) this.enqueueAll();
    else this.timer ??= this.clock.after(ASIDE_MS_MAX, () => this.enqueueAll());
  }

  /** Call it before any other operation on the transaction, to keep the two in order. */
  enqueueBefore(xid: string | undefined): void {
    if (this.xids.has(xid)) this.enqueueAll();
  }

  enqueueAll(): void {
    const { aside } = this;
    this.timer?.cancel();
    [this.aside, this.timer] = [[], undefined];
    this.xids.clear();
    for (const pending of aside) this.enqueue(pending);
  }
}
