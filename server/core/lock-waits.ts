import { MultiMap } from '../../store/base/multi-map.js';
import type { Clock, Timer } from '../../store/base/runtime.js';
import type { AddBranchResult } from '../../store/contract.js';
import { HoldLedger } from './hold-ledger.js';

const WAITERS_MAX = 10_000;
/** On a shared store the holder may be decided by another node, which wakes nobody here. */
const SHARED_POLL_MS = 10;

type Conflict = Extract<AddBranchResult, { kind: 'conflict' }>;

interface Waiter {
  readonly xid: string;
  readonly arrival: number;
  readonly untilMs: number;
  readonly attempt: () => Promise<AddBranchResult>;
  readonly resolve: (result: AddBranchResult) => void;
  readonly reject: (error: unknown) => void;
  readonly firstHolderXid: string;
  conflict: Conflict;
  timer: Timer | undefined;
}

/**
 * Holds a branch that found a row taken, instead of sending its client off to sleep and poll. The store alone grants
 * rows: waking only repeats the waiters' attempts, in order of arrival, right behind the operation that frees them.
 */
export class LockWaits {
  private readonly byHolder = new MultiMap<string, Waiter>();
  private readonly byWaiter = new MultiMap<string, Waiter>();
  private readonly ledger: HoldLedger;
  private arrivals = 0;
  private parked = 0;

  constructor(
    private readonly clock: Clock,
    private readonly waitMs: number,
    private readonly shared: boolean,
  ) {
    this.ledger = new HoldLedger(waitMs);
  }

  /** Whether holding for this row has been worth it lately. */
  pays({ lock }: Conflict): boolean {
    return this.waitMs > 0 && this.ledger.pays(lock.row, this.clock.elapsed());
  }

  /** Resolves with the last attempt's result: at once if waiting is pointless, and within `waitMs` otherwise. */
  hold(xid: string, conflict: Conflict, attempt: () => Promise<AddBranchResult>): Promise<AddBranchResult> {
    return new Promise((resolve, reject) => {
      const untilMs = this.clock.elapsed() + this.waitMs;
      const arrival = this.arrivals++;
      const firstHolderXid = conflict.lock.xid;
      const waiter = { xid, arrival, untilMs, attempt, resolve, reject, firstHolderXid, conflict, timer: undefined };
      this.parkOrSettle(waiter, conflict);
    });
  }

  /** Call when a transaction frees its rows or starts to roll back. Too many calls do no harm. */
  wake(holderXid: string): void {
    if (this.parked === 0) return;
    for (const waiter of [...this.byHolder.get(holderXid)].sort((a, b) => a.arrival - b.arrival)) {
      this.unpark(waiter);
      waiter.attempt().then((result) => this.parkOrSettle(waiter, result), waiter.reject);
    }
  }

  private parkOrSettle(waiter: Waiter, result: AddBranchResult): void {
    const leftMs = waiter.untilMs - this.clock.elapsed();
    // A waiter may hold database locks that the holder's rollback needs, so it must not wait for that.
    const worthWaiting = result.kind === 'conflict' && !result.lock.rollingBack && leftMs > 0;
    if (!worthWaiting || this.parked >= WAITERS_MAX || this.waitsFor(result.lock.xid, waiter.xid)) {
      this.settle(waiter, result, leftMs <= 0);
      return;
    }
    waiter.conflict = result;
    this.parked++;
    this.byHolder.add(result.lock.xid, waiter);
    this.byWaiter.add(waiter.xid, waiter);
    if (this.shared && leftMs > SHARED_POLL_MS) {
      waiter.timer = this.clock.after(SHARED_POLL_MS, () => this.wake(result.lock.xid));
      return;
    }
    waiter.timer = this.clock.after(leftMs, () => {
      this.unpark(waiter);
      this.settle(waiter, result, true);
    });
  }

  private settle(waiter: Waiter, result: AddBranchResult, hasRunOut: boolean): void {
    const { row } = waiter.conflict.lock;
    // Only a wait behind one and the same holder counts as a loss. If the row changed hands, its queue was just long.
    const isStuck = hasRunOut && result.kind === 'conflict' && result.lock.xid === waiter.firstHolderXid;
    if (result.kind === 'added') this.ledger.granted(row, this.clock.elapsed());
    else if (isStuck) this.ledger.ranOut(row, this.clock.elapsed());
    waiter.resolve(result);
  }

  private unpark(waiter: Waiter): void {
    this.parked--;
    waiter.timer?.cancel();
    this.byHolder.delete(waiter.conflict.lock.xid, waiter);
    this.byWaiter.delete(waiter.xid, waiter);
  }

  /** Whether `xid` waits, directly or through others, for `otherXid`. */
  private waitsFor(xid: string, otherXid: string): boolean {
    const reached = new Set([xid]);
    for (const current of reached) {
      for (const { conflict } of this.byWaiter.get(current)) reached.add(conflict.lock.xid);
    }
    return reached.has(otherXid);
  }
}
