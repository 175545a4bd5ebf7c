// The series of Seata's own exporter, so that existing dashboards keep working. As there, summaries and timers
// start again at every scrape.

import type { EventEmitter } from 'node:events';
import { nameOf, GlobalStatus as S } from '../../../codec/enums.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import type { Transaction } from '../../../store/contract.js';
import type { CoreEvents } from '../../core/context.js';
import type { Exposition, Labels } from './exposition.js';

const LABEL_SETS_MAX = 500;
const LABEL_CHARS_MAX = 128;
const FAILED_REMEMBERED_MAX = 100_000;
/** Stands for the values of labels beyond the limit. */
const OTHER = '(other)';
const OUT_OF_TIME: readonly S[] = [S.TimeoutRollbackFailed, S.CommitRetryTimeout, S.RollbackRetryTimeout];

/** Events since the last scrape, and ever. */
class Tally {
  ever = 0;
  count = 0;
  totalMs = 0;
  maxMs = 0;

  add(ms = 0): void {
    this.ever++;
    this.count++;
    this.totalMs += ms;
    if (ms > this.maxMs) this.maxMs = ms;
  }
}

class Application {
  active = 0;
  readonly committed = new Tally();
  readonly rollbacked = new Tally();
  readonly AfterCommitted = new Tally();
  readonly AfterRollbacked = new Tally();
  readonly failed = new Tally();
  readonly outOfTime = new Tally();
}

const labelValue = (text: string): string =>
  maskSecrets(text)
    .slice(0, LABEL_CHARS_MAX)
    .replace(/\p{Surrogate}$/u, '');

/** Values by label set. Labels come from clients, so their number and length are capped. */
class ByLabels<Value> {
  readonly entries = new Map<string, [Labels, Value]>();

  constructor(private readonly create: () => Value) {}

  get(given: Labels, fixed: Labels = {}): Value {
    const mapped = (map: (value: string) => string): Labels => ({
      ...Object.fromEntries(Object.entries(given).map(([name, value]) => [name, map(value)])),
      ...fixed,
    });
    let labels = mapped(labelValue);
    if (this.entries.size >= LABEL_SETS_MAX && !this.entries.has(JSON.stringify(labels))) labels = mapped(() => OTHER);
    const key = JSON.stringify(labels);
    const entry = this.entries.get(key) ?? [labels, this.create()];
    this.entries.set(key, entry);
    return entry[1];
  }
}

export class SeataSeries {
  /** How long the store took to remove a finished transaction, which is what Seata's `After*` timers measure. */
  lastFlushMs = 0;
  private readonly applications = new ByLabels(() => new Application());
  /** Spares each transaction the building of a label set. */
  private readonly shortcuts = new Map<string, { group: string; application: Application }>();
  private readonly retries = new ByLabels(() => new Tally());
  private readonly rateLimited = new ByLabels(() => new Tally());
  /** Failed transactions have left `active` already, and must not leave it again when they are repaired. */
  private readonly failed = new Set<string>();
  private scrapedAtMs = performance.now();

  constructor(
    events: EventEmitter<CoreEvents>,
    private readonly address: string,
  ) {
    events.on('began', (transaction) => this.of(transaction).active++);
    events.on('finished', (transaction, outcome) => this.onFinished(transaction, outcome));
    events.on('failed', (transaction) => this.onFailed(transaction));
    events.on('retrying', ({ applicationId, group, name, status }) => {
      if (status === S.AsyncCommitting) return;
      this.retries.get({ applicationId, group, transactionName: name }, { status: nameOf(S, status) }).add();
    });
  }

  countRateLimited(applicationId: string): void {
    this.rateLimited.get({ applicationId }, { limitType: 'globalBeginFailed', hostAndPort: this.address }).add();
  }

  write(out: Exposition): void {
    const nowMs = performance.now();
    const seconds = Math.max(nowMs - this.scrapedAtMs, 1) / 1000;
    this.scrapedAtMs = nowMs;
    const meter = (name: string, labels: Labels, kind: string, values: Record<string, number>): void => {
      for (const [statistic, value] of Object.entries(values)) {
        out.sample(name, value, { ...labels, role: 'tc', meter: kind, ...(statistic && { statistic }) });
      }
    };
    const drain = (name: string, labels: Labels, tally: Tally, timed = false): void => {
      const { ever, count, totalMs, maxMs } = tally;
      if (ever === 0) return;
      meter(name, labels, 'summary', { count, total: count, tps: count / seconds });
      if (timed) meter(name, labels, 'timer', { count, total: totalMs, max: maxMs, average: totalMs / count || 0 });
      tally.count = tally.totalMs = tally.maxMs = 0;
    };

    const name = 'seata_transaction';
    out.family(name, 'untyped', "Seata's transaction meters.");
    for (const [labels, application] of this.applications.entries.values()) {
      meter(name, { ...labels, status: 'active' }, 'counter', { '': application.active });
      for (const status of ['committed', 'rollbacked', 'AfterCommitted', 'AfterRollbacked'] as const) {
        const tally = application[status];
        if (tally.ever > 0) meter(name, { ...labels, status }, 'counter', { '': tally.ever });
        drain(name, { ...labels, status }, tally, true);
      }
      drain(name, { ...labels, status: 'failed' }, application.failed, true);
      drain(name, { ...labels, status: '2phaseTimeout' }, application.outOfTime);
    }
    for (const [labels, tally] of this.retries.entries.values()) drain(name, labels, tally);
    out.family('seata_rate_limit', 'untyped', 'Begins refused by the rate limit.');
    for (const [labels, tally] of this.rateLimited.entries.values()) drain('seata_rate_limit', labels, tally);
  }

  private of({ applicationId, group }: Transaction): Application {
    const shortcut = this.shortcuts.get(applicationId);
    if (shortcut?.group === group) return shortcut.application;
    const application = this.applications.get({ applicationId, group });
    if (this.shortcuts.size < LABEL_SETS_MAX) this.shortcuts.set(applicationId, { group, application });
    return application;
  }

  private onFinished(transaction: Transaction, outcome: S): void {
    const application = this.of(transaction);
    if (this.failed.size === 0 || !this.failed.delete(transaction.xid)) application.active--;
    const ageMs = Math.max(Date.now() - transaction.beginTimeMs, 0);
    if (outcome === S.Committed) {
      application.committed.add(ageMs);
      application.AfterCommitted.add(this.lastFlushMs);
    } else if (outcome === S.Rollbacked || outcome === S.TimeoutRollbacked) {
      if (outcome === S.Rollbacked) application.rollbacked.add(ageMs);
      application.AfterRollbacked.add(this.lastFlushMs);
    }
  }

  private onFailed(transaction: Transaction): void {
    const application = this.of(transaction);
    if (!this.failed.has(transaction.xid) && this.failed.size < FAILED_REMEMBERED_MAX) {
      this.failed.add(transaction.xid);
      application.active--;
    }
    application.failed.add(Math.max(Date.now() - transaction.beginTimeMs, 0));
    if (OUT_OF_TIME.includes(transaction.status)) application.outOfTime.add();
  }
}
