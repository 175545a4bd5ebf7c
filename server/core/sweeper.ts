import { GlobalStatus } from '../../codec/enums.js';
import { causeOf, type Timer } from '../../store/base/runtime.js';
import type { DueTransaction } from '../../store/contract.js';
import type { CoreContext } from './context.js';
import { ENDED, IN_PHASE_TWO } from './transitions.js';

const SWEEP_PERIOD_MS = 1000;
const IDLE_SWEEP_PERIOD_MS = 2000;
/**
 * A sweep lists every stuck transaction, which can be slow. So the pause after it is a multiple of the time that it
 * took, up to a limit that still lets this node take over a dead node's work soon.
 */
const REST_PER_SWEEP_MS = 3;
const REST_MS_MIN = 100;
const REST_MS_MAX = 4000;
const NEEDING_WORK = [GlobalStatus.Begin, ...IN_PHASE_TWO, ...ENDED];

/** Finds work that no node is doing: once at start, and on a shared store from then on. */
export class Sweeper {
  private timer: Timer | undefined;
  private stopped = false;
  private restsUntilMs = 0;

  constructor(
    private readonly context: CoreContext,
    private readonly takeOn: (transaction: DueTransaction) => boolean,
  ) {}

  async start(): Promise<void> {
    await this.sweep();
    if (this.context.store.shared) this.schedule(SWEEP_PERIOD_MS);
  }

  /** Brings the next sweep forward, unless one is running. */
  hurry(): void {
    if (this.timer !== undefined) this.schedule(Math.max(this.restsUntilMs - this.context.clock.elapsed(), 0));
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  private schedule(delayMs: number): void {
    if (this.stopped) return;
    const { clock, log } = this.context;
    this.timer?.cancel();
    this.timer = clock.after(delayMs, async () => {
      this.timer = undefined;
      const startedMs = clock.elapsed();
      let periodMs = SWEEP_PERIOD_MS;
      let restMs = REST_MS_MIN;
      try {
        if ((await this.sweep()) === 0) periodMs = IDLE_SWEEP_PERIOD_MS;
        restMs = Math.min(Math.max((clock.elapsed() - startedMs) * REST_PER_SWEEP_MS, restMs), REST_MS_MAX);
      } catch (error) {
        log.summarise('Cannot look for unattended transactions', { cause: causeOf(error) });
      }
      this.restsUntilMs = clock.elapsed() + restMs;
      this.schedule(Math.max(periodMs, restMs));
    });
  }

  /** Resolves with how many transactions were new to this node. */
  private async sweep(): Promise<number> {
    const { store, clock } = this.context;
    let count = 0;
    let cursor: string | undefined;
    do {
      const page = await store.due(NEEDING_WORK, clock.now(), cursor);
      if (this.stopped) break;
      for (const transaction of page.due) if (this.takeOn(transaction)) count++;
      cursor = page.cursor;
    } while (cursor !== undefined);
    return count;
  }
}
