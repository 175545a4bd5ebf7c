import { GlobalStatus } from '../../codec/enums.js';
import type { Timer } from '../../store/runtime.js';
import type { AttemptControl } from './attempt.js';
import type { Obstacle, Progress } from './context.js';

/** Repeats of a request beyond this many are answered at once instead of waiting with the first. */
const LISTENERS_MAX = 8;

/** One transaction's phase two on this node, across all its attempts. */
export class Job implements Progress, AttemptControl {
  attempts = 0;
  obstacles: readonly Obstacle[] = [];
  isRetry = false;
  interrupted = false;
  /** Elapsed time at which the running attempt started; absent between attempts. */
  runningSinceMs: number | undefined;
  /** Elapsed time at which the running attempt last asked for a lease. */
  claimedAtMs: number | undefined;
  /** Something changed while an attempt ran, so the next should not wait. */
  hurry = false;
  timer: Timer | undefined;
  /** Whether a committing TM must wait for the background branches too. */
  holdsBack = false;
  /** What the running attempt has made known already. */
  private told: GlobalStatus | undefined;
  private listeners: ((status: GlobalStatus | undefined) => void)[] = [];

  constructor(
    readonly xid: string,
    /** Elapsed time before which an RM's absence does not count against the retry limit. */
    readonly patientUntilMs: number,
  ) {}

  /** The status as soon as the running or next attempt has one to tell; nothing if it learns none. */
  listen(): Promise<GlobalStatus | undefined> {
    if (this.told !== undefined || this.listeners.length >= LISTENERS_MAX) return Promise.resolve(this.told);
    return new Promise((resolve) => this.listeners.push(resolve));
  }

  foregroundCommitted(): void {
    if (this.holdsBack) return;
    this.tell(GlobalStatus.Committed);
    this.told = GlobalStatus.Committed;
  }

  tell(status: GlobalStatus | undefined): void {
    this.told = undefined;
    if (this.listeners.length === 0) return;
    for (const listener of this.listeners) listener(status);
    this.listeners = [];
  }
}
