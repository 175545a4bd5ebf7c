import type { Branch } from '../../store/contract.js';
import type { Obstacle, Progress } from './context.js';

/**
 * How long an absent RM does not count against the retry limit. Clients try to reconnect every 10 s, so after a restart
 * or a take-over none may be there yet. And the RM may be connected to a peer, whose next attempt can be 10 s away.
 */
const ABSENCE_GRACE_MS = 15_000;
const NO_SHORTFALL: Omit<Progress, 'attempts'> = { branches: [], obstacles: [] };

/** How a job's attempts have gone. The back-off and the retry limit are worked out from this. Times are elapsed time. */
export class RetryRecord implements Progress {
  #attempts = 0;
  #lastShortfall = NO_SHORTFALL;
  #setbacks = 0;
  #branchesLeft = -1;
  #graceEndsAtMs = 0;
  #owesAnnouncement = false;

  get attempts(): number {
    return this.#attempts;
  }

  get branches(): readonly Branch[] {
    return this.#lastShortfall.branches;
  }

  get obstacles(): readonly Obstacle[] {
    return this.#lastShortfall.obstacles;
  }

  /** The attempts that count towards the back-off. */
  get setbacks(): number {
    return this.#setbacks;
  }

  countAttempt(): void {
    this.#attempts++;
  }

  noteShortfall(branches: readonly Branch[], obstacles: readonly Obstacle[]): void {
    this.#lastShortfall = { branches, obstacles };
  }

  /**
   * When a transaction's RMs are connected to different nodes, the nodes take turns, and each one's attempt falls short
   * at the next node's branch. That is progress and not failure, so the back-off and the grace start again.
   */
  countSetback(branchesLeft: number, isStoreShared: boolean, nowMs: number): void {
    if (isStoreShared && branchesLeft !== this.#branchesLeft) {
      this.#setbacks = 0;
      this.startGrace(nowMs);
    }
    this.#branchesLeft = branchesLeft;
    this.#setbacks++;
  }

  startGrace(nowMs: number): void {
    this.#graceEndsAtMs = nowMs + ABSENCE_GRACE_MS;
  }

  /**
   * Whether the last attempt may fail the transaction once the retry limit has passed. XAER_NOTA may not, since it ends
   * by itself. Nor may an absent RM, while it can still be reconnecting.
   */
  countsAgainstLimit(nowMs: number): boolean {
    const isGraceOver = nowMs >= this.#graceEndsAtMs;
    return this.obstacles.some(({ answered, isXaNotFound }) => !isXaNotFound && (answered || isGraceOver));
  }

  /** Call before asking the store to mark the transaction as failed: it may do so and then lose its reply. */
  oweAnnouncement(): void {
    this.#owesAnnouncement = true;
  }

  /** True once after each `oweAnnouncement`. */
  takeAnnouncement(): boolean {
    const isOwed = this.#owesAnnouncement;
    this.#owesAnnouncement = false;
    return isOwed;
  }
}
