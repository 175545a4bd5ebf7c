import { GlobalStatus } from '../../../codec/enums.js';
import type { Coordinator } from '../../core/coordinator.js';
import type { RequestObserver } from '../../rpc/requests.js';
import type { Sample } from '../api/views.js';
import { Blockers } from './blockers.js';
import { HotRows } from './hot-rows.js';
import { Latencies } from './latencies.js';
import { type Outcome, RecentOutcomes } from './recent-outcomes.js';

const SAMPLE_PERIOD_MS = 1000;
const SAMPLES_KEPT = 300;
const SAMPLES_PER_RATE = 5;

/** What this node has done lately. Its listeners run in every request's way, so they only count and fill rings. */
export class Activity {
  readonly samples: Sample[] = [];
  readonly hotRows = new HotRows();
  readonly blockers = new Blockers();
  // Apart, or a flood of commits would push out the outcomes that an operator looks for.
  private readonly commits = new RecentOutcomes();
  private readonly otherOutcomes = new RecentOutcomes();
  private readonly latencies = new Latencies();
  private readonly timer = setInterval(() => this.sample(), SAMPLE_PERIOD_MS).unref();
  private sampledAtMs = performance.now();
  private committed = 0;
  private notCommitted = 0;
  private conflicts = 0;

  constructor(
    private readonly coordinator: Pick<Coordinator, 'events' | 'load'>,
    observers: RequestObserver[],
  ) {
    observers.push((_type, durationMs) => this.latencies.add(durationMs));
    coordinator.events.on('conflict', (lock) => {
      this.conflicts++;
      this.hotRows.add(lock.row);
      if (!lock.rollingBack) this.blockers.add(lock.xid);
    });
    coordinator.events.on('unlockable', (lock) => lock.rollingBack || this.blockers.add(lock.xid));
    coordinator.events.on('finished', (transaction, outcome) => {
      const isCommit = outcome === GlobalStatus.Committed;
      if (isCommit) this.committed++;
      else this.notCommitted++;
      (isCommit ? this.commits : this.otherOutcomes).add(transaction, outcome, Date.now());
    });
  }

  outcomes(): Outcome[] {
    const all = [...this.otherOutcomes.newestFirst(), ...this.commits.newestFirst()];
    return all.sort((a, b) => b.endTimeMs - a.endTimeMs);
  }

  finishedPerSecond(): number {
    const recent = this.samples.slice(-SAMPLES_PER_RATE);
    const sum = recent.reduce((total, sample) => total + sample.committedPerSecond + sample.notCommittedPerSecond, 0);
    return Math.round((10 * sum) / (recent.length || 1)) / 10;
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private sample(): void {
    const [atMs, elapsedMs] = [Date.now(), performance.now()];
    const perSecond = (count: number): number => Math.round((count * 10_000) / (elapsedMs - this.sampledAtMs)) / 10;
    const { open, inPhaseTwo, attemptsRunning } = this.coordinator.load;
    this.samples.push({
      atMs,
      committedPerSecond: perSecond(this.committed),
      notCommittedPerSecond: perSecond(this.notCommitted),
      conflictsPerSecond: perSecond(this.conflicts),
      latencyP50Ms: this.latencies.quantile(0.5),
      latencyP99Ms: this.latencies.quantile(0.99),
      open,
      inPhaseTwo,
      awaitingRetry: inPhaseTwo - attemptsRunning,
    });
    if (this.samples.length > SAMPLES_KEPT) this.samples.shift();
    this.hotRows.tally(atMs);
    this.blockers.tally(atMs);
    this.latencies.clear();
    this.committed = this.notCommitted = this.conflicts = 0;
    this.sampledAtMs = elapsedMs;
  }
}
