import type { EventEmitter } from 'node:events';
import { GlobalStatus, nameOf, ResultCode } from '../../../codec/enums.js';
import { MessageType } from '../../../codec/messages.js';
import type { Member, StatusCount, Store, StoreEvents } from '../../../store/contract.js';
import type { History } from '../../../store/history/history.js';
import type { Coordinator } from '../../core/coordinator.js';
import { ENDED } from '../../core/transitions.js';
import type { RpcServer } from '../../rpc/rpc-server.js';
import { VERSION } from '../../version.js';
import type { Alarms } from '../alarms.js';
import type { Orphans } from '../api/orphans.js';
import { STATE_NAMES, STUCK, stateOf } from '../states.js';
import { type Exposition, Histogram } from './exposition.js';

const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60];
const OPERATIONS = [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048];
const LIVE = Object.values(GlobalStatus).filter((status) => !ENDED.includes(status));
const { Committed, Rollbacked, TimeoutRollbacked } = GlobalStatus;

const REQUEST_NAMES = {
  [MessageType.GlobalBeginRequest]: 'begin',
  [MessageType.GlobalCommitRequest]: 'commit',
  [MessageType.GlobalRollbackRequest]: 'rollback',
  [MessageType.GlobalStatusRequest]: 'status',
  [MessageType.GlobalReportRequest]: 'report',
  [MessageType.BranchRegisterRequest]: 'branch_register',
  [MessageType.BranchReportRequest]: 'branch_report',
  [MessageType.GlobalLockQueryRequest]: 'lock_query',
};

export interface MeteredNode {
  readonly self: Member;
  readonly store: Store;
  readonly storeEvents: EventEmitter<StoreEvents>;
  readonly coordinator: Coordinator;
  readonly rpc: RpcServer;
  readonly alarms: Alarms;
  readonly history: History | undefined;
  readonly orphans: Orphans;
}

/** The `verdict_*` series. No label holds anything that a client sent. */
export class VerdictSeries {
  private begun = 0;
  private failed = 0;
  private retries = 0;
  private conflicts = 0;
  private readonly finished = new Map<GlobalStatus, number>(
    [Committed, Rollbacked, TimeoutRollbacked].map((s) => [s, 0]),
  );
  private readonly requests = new Map(
    Object.entries(REQUEST_NAMES).map(([type, request]) => [
      Number(type),
      { request, refused: 0, seconds: new Histogram(SECONDS) },
    ]),
  );
  private readonly flushSeconds = new Histogram(SECONDS);
  private readonly flushOperations = new Histogram(OPERATIONS);

  constructor(private readonly node: MeteredNode) {
    const { events } = node.coordinator;
    events.on('began', () => this.begun++);
    events.on('failed', () => this.failed++);
    events.on('retrying', () => this.retries++);
    events.on('conflict', () => this.conflicts++);
    events.on('finished', (_, outcome) => this.finished.set(outcome, (this.finished.get(outcome) ?? 0) + 1));
    node.storeEvents.on('flush', (operations, durationMs) => {
      this.flushOperations.observe(operations);
      this.flushSeconds.observe(durationMs / 1000);
    });
    node.rpc.requests.observers.push((type, durationMs, response) => {
      const meters = this.requests.get(type);
      if (meters === undefined) return;
      meters.seconds.observe(durationMs / 1000);
      if ((response as { resultCode?: number } | undefined)?.resultCode !== ResultCode.Success) meters.refused++;
    });
  }

  /** `census` and `orphanedLocks` are absent when the store did not answer. */
  write(out: Exposition, census: readonly StatusCount[] | undefined, orphanedLocks: number | undefined): void {
    this.writeTransactions(out);
    this.writeRequests(out);
    this.writeStore(out, census);
    if (orphanedLocks !== undefined) {
      out.single('verdict_orphaned_locks', 'gauge', 'Row locks whose transaction is gone.', orphanedLocks);
    }
    this.writeHistory(out);
    this.writeProcess(out);
  }

  private writeTransactions(out: Exposition): void {
    out.single('verdict_transactions_begun_total', 'counter', 'Transactions begun on this node.', this.begun);
    out.family('verdict_transactions_finished_total', 'counter', 'Transactions that this node finished.');
    for (const [outcome, count] of this.finished) {
      out.sample('verdict_transactions_finished_total', count, { outcome: nameOf(GlobalStatus, outcome) });
    }
    out.single(
      'verdict_transactions_failed_total',
      'counter',
      'Times a transaction was left to an operator.',
      this.failed,
    );
    out.single('verdict_phase_two_retries_total', 'counter', 'Attempts at phase two that fell short.', this.retries);
    out.single('verdict_lock_conflicts_total', 'counter', 'Branches that found a row taken.', this.conflicts);
  }

  private writeRequests(out: Exposition): void {
    out.family('verdict_request_duration_seconds', 'histogram', 'From reading a request to its reply.');
    for (const { request, seconds } of this.requests.values())
      seconds.write(out, 'verdict_request_duration_seconds', { request });
    out.family('verdict_requests_refused_total', 'counter', 'Requests that were refused or left unanswered.');
    for (const { request, refused } of this.requests.values())
      out.sample('verdict_requests_refused_total', refused, { request });
    const clients = this.node.rpc.clients.all();
    out.family('verdict_clients', 'gauge', 'Registered connections.');
    out.sample('verdict_clients', clients.filter(({ tmVersion }) => tmVersion !== undefined).length, { role: 'tm' });
    out.sample('verdict_clients', clients.filter(({ isRm }) => isRm).length, { role: 'rm' });
  }

  private writeStore(out: Exposition, census: readonly StatusCount[] | undefined): void {
    out.family('verdict_store_flush_duration_seconds', 'histogram', 'Time of one flush to the store.');
    this.flushSeconds.write(out, 'verdict_store_flush_duration_seconds');
    out.family('verdict_store_flush_operations', 'histogram', 'Operations that shared one flush.');
    this.flushOperations.write(out, 'verdict_store_flush_operations');
    out.single('verdict_store_up', 'gauge', 'Whether the store answered this scrape.', census ? 1 : 0);
    const alarms = 'Times the store found that acknowledged work may be lost.';
    out.single('verdict_store_alarms_total', 'counter', alarms, this.node.alarms.count);
    if (census === undefined) return;
    out.family('verdict_transactions', 'gauge', 'Live transactions in the whole store.');
    for (const status of LIVE) {
      const count = census.find((entry) => entry.status === status)?.count ?? 0;
      out.sample('verdict_transactions', count, { status: nameOf(GlobalStatus, status) });
    }
    out.family('verdict_transactions_by_state', 'gauge', 'The same, grouped as the console does.');
    for (const state of STATE_NAMES) {
      const count = census.reduce((sum, entry) => sum + (stateOf(entry.status) === state ? entry.count : 0), 0);
      out.sample('verdict_transactions_by_state', count, { state });
    }
    const nowMs = this.node.store.now();
    const ages = census.filter(({ status }) => STUCK.includes(status)).map((entry) => nowMs - entry.oldestBeginTimeMs);
    const help = 'Time since the oldest retrying, failed or stopped transaction began; 0 if there is none.';
    out.single('verdict_oldest_stuck_transaction_age_seconds', 'gauge', help, Math.max(0, ...ages) / 1000);
  }

  private writeHistory(out: Exposition): void {
    const { history } = this.node;
    out.single('verdict_history_enabled', 'gauge', 'Whether this node keeps the history.', history ? 1 : 0);
    const help = 'Events lost because the history was too far behind.';
    out.single('verdict_history_dropped_total', 'counter', help, history?.dropped ?? 0);
  }

  private writeProcess(out: Exposition): void {
    const { user, system } = process.cpuUsage();
    out.family('verdict_build_info', 'gauge', 'The running version.');
    out.sample('verdict_build_info', 1, { version: VERSION });
    out.single('process_cpu_seconds_total', 'counter', 'User and system CPU time.', (user + system) / 1e6);
    out.single('process_resident_memory_bytes', 'gauge', 'Resident memory.', process.memoryUsage.rss());
    out.single('process_start_time_seconds', 'gauge', 'Start time since the epoch.', performance.timeOrigin / 1000);
  }
}
