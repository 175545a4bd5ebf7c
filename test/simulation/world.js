import { History } from '../checker/history.js';
import { seededRandom } from '../support/random.js';
import { COUNTED } from './coverage.js';
import { meddle } from './operator.js';
import { planRun } from './plan.js';
import { Sagas } from './sagas.js';
import { Scheduler } from './scheduler.js';

/** Everything in one run. All chance comes from `random`, and all time from `scheduler`. */
export class World {
  scheduler = new Scheduler();
  sagas = new Sagas(this);
  machines = [];
  instances = [];
  sharedStore;
  counts = new Map();
  /** Once true, no new fault strikes. */
  isCalm = false;
  /** The first exception that no fault accounts for. */
  error;
  /** The history's time. Many things happen in one simulated millisecond, and this keeps their order. */
  step = 0;
  history = new History(() => ++this.step);
  /** Present only while tracing, so that other runs build no text. */
  trace;
  lines = [];
  nextPort = 1000;
  nextHost = 1;
  slowestMs = 0;
  /** By xid: `{ dueMs, finishedMs }`, where a transaction is due from its decision or deadline. */
  timings = new Map();
  retiredAtMs = 0;
  onDecision;

  constructor(seed, isTraced) {
    this.random = seededRandom(seed);
    this.plan = planRun(this.random);
    if (!isTraced) return;
    this.trace = (text, isGeneral = false) =>
      this.lines.push({ atMs: this.scheduler.nowMs, step: this.step, text, isGeneral });
  }

  nodes() {
    return this.machines.flatMap(({ node }) => node ?? []);
  }

  count(name) {
    if (!COUNTED.has(name)) this.abort(new Error(`"${name}" is not listed in coverage.js`));
    this.counts.set(name, (this.counts.get(name) ?? 0) + 1);
  }

  note(name, subject = '') {
    this.count(name);
    this.trace?.(`** ${name}${subject && `: ${subject}`}`, !subject.includes(':8091:') && !name.includes('message'));
  }

  /** Whether a fault strikes at this opportunity. */
  strikes(name, subject) {
    const rate = this.plan.rates.get(name);
    if (rate === undefined || this.isCalm || !this.random.chance(rate)) return false;
    this.note(name, subject);
    return true;
  }

  abort(error) {
    this.error ??= error;
  }

  watch(node) {
    const { scheduler, timings } = this;
    const { events } = node.coordinator;
    events.on('began', ({ xid, timeoutMs }) => timings.set(xid, { dueMs: scheduler.nowMs + timeoutMs }));
    events.on('conflict', () => this.count('a row is taken'));
    events.on('decided', ({ xid }) => {
      if (timings.has(xid)) timings.get(xid).dueMs = Math.min(timings.get(xid).dueMs, scheduler.nowMs);
      this.onDecision?.(node);
    });
    events.on('finished', ({ xid }) => {
      if (timings.has(xid)) timings.get(xid).finishedMs = scheduler.nowMs;
      if (!xid.startsWith(node.name)) this.count("a node finishes a peer's transaction");
    });
    for (const event of ['decided', 'retrying', 'failed']) {
      events.on(event, (transaction) => {
        if (this.strikes('an operator steps in', transaction.xid)) meddle(this, transaction);
      });
    }
  }
}
