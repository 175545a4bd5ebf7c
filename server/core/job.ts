import { assert } from '../../store/base/assert.js';
import type { AttemptControl } from './attempt.js';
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
    /** Whether the TM of the first attempt must wait for its AT branches too, because RMs are far behind. */
    private readonly holdsTmBack = false,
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
    return this.attempt.afterwards === 'start over' || this.attempt.afterwards === 'give way';
  }

  /** For `PhaseTwo.send` alone, which also does what the new state calls for. */
  apply(event: JobEvent): JobState {
    this.#state = nextState(this.#state, event);
    return this.#state;
  }

  foregroundCommitted(): void {
    if (this.isRetry || !this.holdsTmBack) this.waiters.tellCommitted();
  }
}
