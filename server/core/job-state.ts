// The life of a job: one transaction's phase two on this node. `nextState` is the only way from state to state.
//
//            decided                              attempt ended, nothing left to do
//    new ───────────────────────────► running ───────────────────────────────────────► done
//    │ │                               ▲ │ │
//    │ │ adopted             turn came │ │ │ attempt ended, work left
//    │ └──────────► queued ────────────┘ │ └────────────────────────────► resting
//    │               ▲ ▲   attempt ended,│                                 │  ▲
//    │               │ │   and news came │                                 │  │
//    │               │ └─────────────────┘                                 │  │
//    │               └─────────────────────────────────────────────────────┘  │
//    │                 timer fired, RM connected, changed, decided
//    └────────────────────────────────────────────────────────────────────────┘
//      saga reported
//
// News that comes while an attempt is running cannot start a second one. It is kept in `afterwards` instead.
// None of this is stored: a job that is lost with its node is made again from the transaction's status.

import { assert } from '../../store/base/assert.js';

/** What a running attempt must do about the news that came since it read the transaction. Weakest first. */
const AFTERWARDS = [
  /** No news: what the attempt finds decides whether there is another. */
  'carry on',
  /** The status may have changed, so a transaction that seems to need no more work is read once more, later. */
  'look again',
  /** The next attempt may well succeed, so it skips the back-off. */
  'run at once',
  /** What the attempt read is out of date. It calls no further branch and stores no setback, and the next runs at once. */
  'start over',
] as const;
export type Afterwards = (typeof AFTERWARDS)[number];

export interface Running {
  readonly name: 'running';
  /** False only for the attempt that the decision itself starts. */
  readonly isRetry: boolean;
  readonly afterwards: Afterwards;
  /** Whether it has asked the store for a lease, which it must then give back. */
  readonly hasLease: boolean;
  /** Elapsed time at which it started or last asked for a lease. Peers stay away for a while after either. */
  readonly attendedAtMs: number;
}

export type JobState =
  { readonly name: 'new' | 'queued' | 'done' } | Running | { readonly name: 'resting'; readonly delayMs: number };

export type JobEvent =
  /** This node stored the decision. */
  | { readonly name: 'decided'; readonly nowMs: number }
  /** The transaction may need phase two: a sweep found it, a TM asked again, or a decision's result was lost. */
  | { readonly name: 'adopted' }
  /** A saga reported a setback. That is no reason to call it sooner: a new job rests for `delayMs` first. */
  | { readonly name: 'saga reported'; readonly delayMs: number }
  /** An operator changed the transaction, or asked for a retry. */
  | { readonly name: 'changed' }
  | { readonly name: 'RM connected' | 'timer fired' }
  | { readonly name: 'turn came' | 'lease asked'; readonly nowMs: number }
  /** `halted` is a live transaction outside phase two: open, failed or stopped. */
  | { readonly name: 'attempt ended'; readonly left: 'nothing' | 'halted' | 'work'; readonly delayMs: number };

export const NEW: JobState = { name: 'new' };
const QUEUED: JobState = { name: 'queued' };
const DONE: JobState = { name: 'done' };

const running = (isRetry: boolean, attendedAtMs: number): Running => ({
  name: 'running',
  isRetry,
  afterwards: 'carry on',
  hasLease: false,
  attendedAtMs,
});

const withNews = (state: Running, news: Afterwards): Running =>
  AFTERWARDS.indexOf(news) > AFTERWARDS.indexOf(state.afterwards) ? { ...state, afterwards: news } : state;

/** Returns `state` itself if the event changes nothing. Throws on an event that cannot happen in that state. */
export function nextState(state: JobState, event: JobEvent): JobState {
  assert(state.name !== 'done', 'a job that is done gets no event');
  switch (event.name) {
    case 'decided':
      return state.name === 'new' ? running(false, event.nowMs) : sooner(state, 'run at once');
    case 'adopted':
      if (state.name === 'running') return withNews(state, 'look again');
      return state.name === 'new' ? QUEUED : state;
    case 'saga reported':
      if (state.name === 'running') return withNews(state, 'look again');
      return state.name === 'new' ? { name: 'resting', delayMs: event.delayMs } : state;
    case 'RM connected':
      return sooner(state, 'run at once');
    case 'changed':
      return sooner(state, 'start over');
    case 'timer fired':
      assert(state.name === 'resting', 'only a resting job has a timer');
      return QUEUED;
    case 'turn came':
      assert(state.name === 'queued', 'a job runs one attempt at a time, and only from the queue');
      return running(true, event.nowMs);
    case 'lease asked':
      assert(state.name === 'running', 'only a running attempt takes a lease');
      return { ...state, hasLease: true, attendedAtMs: event.nowMs };
    case 'attempt ended': {
      assert(state.name === 'running', 'only a running attempt ends');
      const { afterwards } = state;
      if (afterwards === 'run at once' || afterwards === 'start over') return QUEUED;
      const isOver = event.left === 'nothing' || (event.left === 'halted' && afterwards === 'carry on');
      return isOver ? DONE : { name: 'resting', delayMs: event.delayMs };
    }
  }
}

const sooner = (state: JobState, news: Afterwards): JobState =>
  state.name === 'running' ? withNews(state, news) : QUEUED;
