import { GlobalStatus } from '../../codec/enums.js';
import type { Timer } from '../../store/base/runtime.js';
import type { AttemptControl } from './attempt.js';
import type { Obstacle, Progress } from './context.js';

/** Repeats of a request beyond this many are answered at once instead of waiting with the first. */
const LISTENERS_MAX = 8;

export const NO_OBSTACLES: readonly Obstacle[] = [];

/** Absent if the attempt learned nothing: the store failed, or another node is at it. */
type Learned = GlobalStatus | undefined;

/** The end of an attempt, for any number of waiters. */
class AttemptEnd {
  resolve!: (status: Learned) => void;
  readonly status = new Promise<Learned>((resolve) => {
    this.resolve = resolve;
  });
}

/** One transaction's phase two on this node, across all its attempts. */
export class Job implements Progress, AttemptControl {
  attempts = 0;
  /** The attempts that count towards the back-off. */
  setbacks = 0;
  /** How many branches the last attempt left. */
  branchesLeft = -1;
  obstacles = NO_OBSTACLES;
  isRetry = false;
  interrupted = false;
  /** Elapsed time at which the running attempt started; absent between attempts. */
  runningSinceMs: number | undefined;
  /** Elapsed time at which the running attempt last asked for a lease. */
  claimedAtMs: number | undefined;
  /** Something changed while an attempt ran, so the next should not wait. */
  hurry = false;
  /** The status may have changed since the running attempt read it, so that attempt cannot be the last. */
  mayBeStale = false;
  /** The store was asked to mark it as failed, and nobody has been told yet. */
  isFailing = false;
  timer: Timer | undefined;
  /** Whether a committing TM must wait for the background branches too. */
  holdsBack = false;
  /** What the running attempt has made known already. */
  private told: Learned;
  private listeners: ((status: Learned) => void)[] | undefined;
  private thisEnd: AttemptEnd | undefined;
  private nextEnd: AttemptEnd | undefined;

  constructor(
    readonly xid: string,
    /** Elapsed time before which an RM's absence does not count against the retry limit. */
    public patientUntilMs: number,
  ) {}

  /** For a TM: the status as soon as the running or next attempt has one to tell. */
  listen(): Promise<Learned> {
    if (this.told !== undefined || this.listeners?.length === LISTENERS_MAX) return Promise.resolve(this.told);
    return new Promise((resolve) => {
      if (this.listeners) this.listeners.push(resolve);
      else this.listeners = [resolve];
    });
  }

  /** For an operator: the status at the very end of the next attempt to start. */
  afterNextAttempt(): Promise<Learned> {
    this.nextEnd ??= new AttemptEnd();
    return this.nextEnd.status;
  }

  startAttempt(nowMs: number, isRetry: boolean): void {
    this.runningSinceMs = nowMs;
    this.isRetry = isRetry;
    this.hurry = this.interrupted = this.mayBeStale = false;
    this.thisEnd = this.nextEnd;
    this.nextEnd = undefined;
  }

  foregroundCommitted(): void {
    if (this.holdsBack) return;
    this.tell(GlobalStatus.Committed);
    this.told = GlobalStatus.Committed;
  }

  endAttempt(status: Learned): void {
    this.runningSinceMs = this.claimedAtMs = this.told = undefined;
    this.holdsBack = false;
    // Listeners know of a decision, so Begin was read before it; a TM would take that for a refused commit.
    this.tell(status === GlobalStatus.Begin ? undefined : status);
    this.thisEnd?.resolve(status);
  }

  private tell(status: Learned): void {
    if (this.listeners === undefined) return;
    for (const listener of this.listeners) listener(status);
    this.listeners = undefined;
  }
}
