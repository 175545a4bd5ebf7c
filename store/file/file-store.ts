import { type BranchStatus, BranchType, GlobalStatus } from '../../codec/enums.js';
import { assert } from '../base/assert.js';
import type { Timer } from '../base/runtime.js';
import {
  type AddBranchResult,
  allows,
  type Branch,
  type DuePage,
  type Found,
  type GroupScope,
  type LockFilter,
  type Member,
  type Moved,
  type Page,
  type PageRequest,
  type ReportBranchResult,
  type RowLock,
  type StatusCount,
  type Store,
  type StoreContext,
  StoreRefusal,
  type Transaction,
  type TransactionFilter,
  type Transition,
} from '../contract.js';
import { IdGenerator, WORKER_MAX } from '../ids.js';
import { lockKeyWithout, parseRows, type Row } from '../rows.js';
import { checkpoint } from './checkpoint.js';
import { FileInspection } from './inspection.js';
import { type LogOptions, LogWriter } from './log-writer.js';
import { bytesOfBranch, bytesOfText, bytesOfTransaction } from './memory.js';
import { Outcomes } from './outcomes.js';
import * as records from './records.js';
import { recover } from './recovery.js';
import { RowLocks } from './row-locks.js';
import { FileState, LiveTransaction } from './state.js';

export interface FileStoreOptions extends LogOptions {
  /** The log is compacted at this size, or at three times its last checkpoint if that is more. */
  readonly compactAtBytes: number;
  /** Roughly how much memory live transactions may hold before new work is refused. */
  readonly liveBytesMax: number;
  /** Called once the store has closed. */
  onClose?(): Promise<void>;
}

const UPKEEP_PERIOD_MS = 500;
const GROUPS_MAX = 10_000;
const PING_MS_MAX = 3000;
const ADDED: AddBranchResult = { kind: 'added' };

const groupPrefix = ({ namespace, cluster }: GroupScope): string => `group ${JSON.stringify([namespace, cluster])} `;

/** Each operation changes the state in memory at once, which settles every race, and is answered once the log has it. */
export class FileStore implements Store {
  readonly shared = false;
  private readonly locks = new RowLocks();
  private readonly inspection: FileInspection;
  private readonly ids: IdGenerator;
  private isReservingIds = false;
  private liveBytes = 0;
  private checkpointBytes = 0;
  private compaction: Promise<void> | undefined;
  private upkeepTimer: Timer | undefined;
  private listed = false;
  private closing = false;

  private constructor(
    private readonly options: FileStoreOptions,
    private readonly context: StoreContext,
    private readonly state: FileState,
    private readonly log: LogWriter,
  ) {
    this.inspection = new FileInspection(state, context.clock);
    for (const transaction of state.transactions.values()) {
      this.locks.restore(transaction);
      this.charge(transaction, bytesOfTransaction(transaction));
      for (const branch of transaction.branches.values()) this.charge(transaction, bytesOfBranch(branch));
    }
    const worker = context.worker ?? options.newSalt() & WORKER_MAX;
    this.ids = new IdGenerator(worker, state.reservedIds, context.clock.now(), (reserved) => {
      state.reservedIds = reserved;
      records.writeIds(log.append(), reserved);
      this.isReservingIds = true;
      const onSynced = (): void => {
        this.isReservingIds = false;
      };
      log.synced().then(onSynced, () => {}); // A failure goes to `onFatal`.
    });
  }

  static async open(options: FileStoreOptions, context: StoreContext): Promise<FileStore> {
    const state = new FileState(new Outcomes(context.clock, context.outcomeRetentionMs));
    const end = await recover(options.disk, state, context.log);
    const store = new FileStore(options, context, state, await LogWriter.open(options, context, end));
    await store.log.synced();
    store.upkeep();
    return store;
  }

  nextId(): bigint {
    return this.ids.nextId();
  }

  begin(fields: Transaction): Promise<void> {
    if (!this.state.transactions.has(fields.xid)) {
      const bytes = bytesOfTransaction(fields);
      if (!this.hasRoomFor(bytes)) return this.refuseAsFull();
      const transaction = new LiveTransaction(fields);
      this.state.transactions.set(transaction.xid, transaction);
      this.charge(transaction, bytes);
      records.writeTransaction(this.log.append(), transaction);
    }
    // If a power cut takes the begin, the TM only finds its transaction gone. But its id must never be used again.
    return this.isReservingIds ? this.log.synced() : this.log.written();
  }

  addBranch(xid: string, branch: Branch, lockKey: string): Promise<AddBranchResult> {
    const transaction = this.state.transactions.get(xid);
    const { branchId, type, status, resourceId, clientId, applicationData } = branch;
    if (transaction?.branches.get(branchId)) return this.whenDurable(ADDED);
    if (transaction === undefined || (transaction.status !== GlobalStatus.Begin && type !== BranchType.SAGA)) {
      return this.whenDurable({
        kind: 'closed',
        status: this.statusOf(xid, transaction),
        exists: transaction !== undefined,
      });
    }
    const stored = { branchId, type, status, resourceId, clientId, applicationData, lockKey };
    const bytes = bytesOfBranch(stored);
    if (clientId !== '' && !this.hasRoomFor(bytes)) return this.refuseAsFull();
    if (lockKey !== '') {
      // For a moment the parsed rows take as much again as their locks.
      if (!this.hasRoomFor(2 * bytes)) return this.refuseAsFull();
      const rows = parseRows(resourceId, lockKey);
      const lock = this.locks.conflict(transaction, rows);
      if (lock) return Promise.resolve({ kind: 'conflict', lock });
      this.locks.take(transaction, branchId, rows);
    }
    transaction.branches.add(stored);
    this.charge(transaction, bytes);
    records.writeBranch(this.log.append(), xid, stored);
    return this.whenDurable(ADDED);
  }

  reportBranch(xid: string, branchId: bigint, status: BranchStatus, data: string): Promise<ReportBranchResult> {
    const transaction = this.state.transactions.get(xid);
    if (transaction === undefined) return this.whenDurable('no-transaction');
    const branch = transaction.branches.get(branchId);
    if (branch === undefined) return this.whenDurable('no-branch');
    const growth = data === '' ? 0 : bytesOfText(data) - bytesOfText(branch.applicationData);
    if (growth > 0 && !this.hasRoomFor(growth)) return this.refuseAsFull();
    transaction.report(branchId, status, data);
    this.charge(transaction, growth);
    records.writeReport(this.log.append(), xid, branchId, status, data);
    return this.whenDurable('reported');
  }

  move(xid: string, transition: Transition, nowMs: number, reason = ''): Promise<Moved> {
    const transaction = this.state.transactions.get(xid);
    const moved = transaction !== undefined && allows(transition, transaction, nowMs);
    if (moved) {
      if (reason !== transaction.reason)
        this.charge(transaction, bytesOfText(reason) - bytesOfText(transaction.reason));
      transaction.move(transition.to, transition.rows, reason);
      if (transition.rows === 'release') this.locks.releaseAll(transaction);
      records.writeMove(this.log.append(), transaction);
    }
    return this.whenDurable({ moved, status: this.statusOf(xid, transaction), transaction: transaction?.snapshot() });
  }

  finishBranch(xid: string, branchId: bigint): Promise<void> {
    const transaction = this.state.transactions.get(xid);
    const branch = transaction?.branches.remove(branchId);
    if (transaction && branch) {
      this.locks.releaseBranch(transaction, branchId);
      this.charge(transaction, -bytesOfBranch(branch));
      records.writeFinishBranch(this.log.append(), xid, branchId);
    }
    return this.log.durableWithoutHurry();
  }

  finish(xid: string, transition: Transition): Promise<boolean> {
    const transaction = this.state.transactions.get(xid);
    if (transaction === undefined || !transition.from.includes(transaction.status)) return this.whenDurable(false);
    this.locks.releaseAll(transaction);
    this.liveBytes -= transaction.bytes;
    assert(this.liveBytes >= 0, 'a transaction gives back no more memory than it was charged');
    this.state.transactions.delete(xid);
    this.state.outcomes.remember(xid, transition.to);
    records.writeFinish(this.log.append(), xid, transition.to);
    // A committing TM was answered already, so its removal can share a later sync. A rollback or a saga waits for it.
    const isCleanUp = transition.to === GlobalStatus.Committed && transaction.rows === 'release';
    return (isCleanUp ? this.log.durableWithoutHurry() : this.log.durable()).then(() => true);
  }

  read(xid: string): Promise<Found> {
    const transaction = this.state.transactions.get(xid);
    return this.whenDurable({ status: this.statusOf(xid, transaction), transaction: transaction?.snapshot() });
  }

  status(xid: string): Promise<GlobalStatus> {
    return this.whenDurable(this.statusOf(xid, this.state.transactions.get(xid)));
  }

  now(): number {
    return this.context.clock.now();
  }

  holders(rows: readonly Row[]): Promise<RowLock[]> {
    return this.whenDurable(rows.flatMap((row) => this.locks.lockOn(row) ?? []));
  }

  unlock(xid: string, row: Row): Promise<boolean> {
    const transaction = this.state.transactions.get(xid);
    if (transaction === undefined || this.locks.lockOn(row)?.xid !== xid) return this.whenDurable(false);
    // A restart rebuilds the locks from the lock keys, so the row must go from those.
    for (const branch of transaction.branches.values()) {
      const changed = { ...branch, lockKey: lockKeyWithout(branch.resourceId, branch.lockKey, new Set([row.key])) };
      transaction.branches.replace(branch, changed);
      this.charge(transaction, bytesOfBranch(changed) - bytesOfBranch(branch));
    }
    this.locks.releaseRow(row);
    records.writeTransaction(this.log.append(), transaction);
    return this.whenDurable(true);
  }

  due(statuses: readonly GlobalStatus[]): Promise<DuePage> {
    const due = this.state.transactions
      .values()
      .filter(({ status }) => statuses.includes(status))
      .map(({ xid, status, beginTimeMs, timeoutMs }) => ({ xid, status, beginTimeMs, timeoutMs }));
    return this.whenDurable({ due, cursor: undefined });
  }

  /** Always granted, since no other node uses this store. */
  async claim(): Promise<boolean> {
    return true;
  }

  async release(): Promise<void> {}

  listTransactions(filter: TransactionFilter, page: PageRequest): Promise<Page<Transaction>> {
    return this.inspection.listTransactions(filter, page);
  }

  listLocks(filter: LockFilter, page: PageRequest): Promise<Page<RowLock>> {
    return this.inspection.listLocks(filter, page);
  }

  census(): Promise<StatusCount[]> {
    return this.inspection.census();
  }

  ping(): Promise<void> {
    return new Promise((resolve, reject) => {
      const timer = this.context.clock.after(PING_MS_MAX, () =>
        reject(new Error(`the disk has not taken a write for ${PING_MS_MAX} ms`)),
      );
      this.log
        .durable()
        .then(resolve, reject)
        .finally(() => timer.cancel());
    });
  }

  async announce(listed: boolean): Promise<void> {
    this.listed = listed;
  }

  async members(): Promise<Member[]> {
    return this.listed ? [this.context.self] : [];
  }

  groups(scope: GroupScope): Promise<string[]> {
    const prefix = groupPrefix(scope);
    const keys = [...this.state.notes.keys()].filter((key) => key.startsWith(prefix));
    return this.whenDurable(keys.map((key) => key.slice(prefix.length)));
  }

  setGroup(scope: GroupScope, group: string, mapped: boolean): Promise<void> {
    if (mapped && this.state.notes.size >= GROUPS_MAX) {
      return Promise.reject(new StoreRefusal(`the store holds ${GROUPS_MAX} group mappings, which is its limit`));
    }
    const [key, value] = [groupPrefix(scope) + group, mapped ? 'mapped' : ''];
    this.state.setNote(key, value);
    records.writeNote(this.log.append(), key, value);
    return this.log.synced();
  }

  async close(): Promise<void> {
    this.closing = true;
    this.upkeepTimer?.cancel();
    await this.compaction;
    await this.log.close();
    await this.options.onClose?.();
  }

  /** Compacts the log now, unless that is under way. */
  compact(): Promise<void> {
    this.compaction ??= checkpoint(this.log, this.state, () => this.closing).then(
      (bytes) => {
        this.checkpointBytes = bytes ?? this.checkpointBytes;
        this.compaction = undefined;
      },
      (error) => this.log.fail(error),
    );
    return this.compaction;
  }

  /** Old segments are left if a crash interrupted a compaction, which is then done again. */
  private upkeep(): void {
    this.state.outcomes.expire();
    const limit = Math.max(this.options.compactAtBytes, this.checkpointBytes * 3);
    if (this.log.segmentBytes >= limit || this.log.hasOldSegments) void this.compact();
    this.upkeepTimer = this.context.clock.after(UPKEEP_PERIOD_MS, () => this.upkeep());
  }

  private statusOf(xid: string, transaction: LiveTransaction | undefined): GlobalStatus {
    return transaction?.status ?? this.state.outcomes.recall(xid);
  }

  private whenDurable<Result>(result: Result): Promise<Result> {
    return this.log.durable().then(() => result);
  }

  private charge(transaction: LiveTransaction, bytes: number): void {
    transaction.bytes += bytes;
    this.liveBytes += bytes;
  }

  private hasRoomFor(bytes: number): boolean {
    return this.liveBytes + bytes <= this.options.liveBytesMax;
  }

  private refuseAsFull(): Promise<never> {
    return Promise.reject(
      new StoreRefusal('open transactions fill the memory allowed by verdict.store.file.memoryMiB'),
    );
  }
}
