import { History } from '../checker/history.js';
import { seededRandom } from '../support/random.js';
import { COUNTED } from './coverage.js';
import { deleteOpen, meddle } from './operator.js';
import { planRun } from './plan.js';
import { Sagas } from './sagas.js';
import { Scheduler } from './scheduler.js';
import { XaBranches } from './xa.js';

/** Everything in one run. All chance comes from `random`, and all time from `scheduler`. */
export class World {
  scheduler = new Scheduler();
  sagas = new Sagas(this);
  xa = new XaBranches(this);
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
  /** By xid: its `beginTimeMs` and `timeoutMs`, and when it was due (decided or expired), last told a branch, and finished. */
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

  /** A node sends a phase-two call. Returns what records the answer. */
  heard(request, node) {
    const { xid, branchId } = request;
    const answering = this.history.heard(request, { readAfter: node.startedAt });
    const isFirst = this.history.transactions.get(xid).branches.get(branchId).calls.length === 1;
    if (isFirst && this.timings.has(xid)) this.timings.get(xid).toldMs = this.scheduler.nowMs;
    return answering;
  }

  watch(node) {
    const { scheduler, timings } = this;
    const { events } = node.coordinator;
    events.on('began', ({ xid, beginTimeMs, timeoutMs }) =>
      timings.set(xid, { beginTimeMs, timeoutMs, dueMs: scheduler.nowMs + timeoutMs }),
    );
    events.on('conflict', () => this.count('a row is taken'));
    events.on('decided', ({ xid }) => {
      if (timings.has(xid)) timings.get(xid).dueMs = Math.min(timings.get(xid).dueMs, scheduler.nowMs);
      this.onDecision?.(node);
    });
    events.on('finished', ({ xid }) => {
      if (timings.has(xid)) timings.get(xid).finishedMs = scheduler.nowMs;
      if (!xid.startsWith(node.name)) this.count("a node finishes a peer's transaction");
    });
    events.on('began', ({ xid }) => {
      if (this.random.chance(0.05) && this.strikes('an operator steps in', xid)) deleteOpen(this, xid);
    });
    for (const event of ['decided', 'retrying', 'failed']) {
      events.on(event, (transaction) => {
        if (this.strikes('an operator steps in', transaction.xid)) meddle(this, transaction);
      });
    }
  }
}
