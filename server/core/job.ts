import { assert } from '../../store/base/assert.js';
import type { AttemptControl } from './attempt.js';
import type { Urgency } from './context.js';
import { type JobEvent, type JobState, NEW, nextState, type Running } from './job-state.js';
import { RetryRecord } from './retry-record.js';
import { Waiters } from './waiters.js';

/** One transaction's phase two on this node, across all its attempts. job-state.ts has the diagram. */
export class Job implements AttemptControl {
  readonly waiters = new Waiters();
  readonly retries = new RetryRecord();
  #state = NEW;

  constructor(
    readonly xid: string,
    /** If so, the TM that commits waits for its AT branches too, which slows applications to the pace of their RMs. */
    private readonly areRmsBehind = false,
  ) {}

  get state(): JobState {
    return this.#state;
  }

  get attempt(): Running {
    assert(this.#state.name === 'running', 'only a running job has an attempt');
    return this.#state;
  }

  get isRetry(): boolean {
    return this.attempt.isRetry;
  }

  get interrupted(): boolean {
    return this.attempt.afterwards === 'start over';
  }

  /** For `PhaseTwo.send` alone, which also does what the new state calls for. */
  apply(event: JobEvent): JobState {
    this.#state = nextState(this.#state, event);
    return this.#state;
  }

  urgencyOf(isBackground: boolean): Urgency {
    const { hasOperator, hasTm } = this.waiters;
    if (hasOperator || (hasTm && (!isBackground || this.holdsTm))) return 'awaited';
    return this.isRetry ? 'retry' : 'background';
  }

  foregroundCommitted(): void {
    if (!this.holdsTm) this.waiters.tellCommitted();
  }

  private get holdsTm(): boolean {
    return this.areRmsBehind && !this.isRetry;
  }
}
