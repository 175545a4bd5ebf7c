import { type BranchStatus, BranchType, GlobalStatus } from '../../codec/enums.js';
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
import { measureRows, parseRows, type Row } from '../rows.js';
import { checkpoint } from './checkpoint.js';
import { FileInspection } from './inspection.js';
import { type LogOptions, LogWriter } from './log-writer.js';
import { Outcomes } from './outcomes.js';
import * as records from './records.js';
import { recover } from './recovery.js';
import { RowLocks } from './row-locks.js';
import { Entry, FileState, type StoredBranch } from './state.js';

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
const OBJECT_BYTES = 300;
const ROW_BYTES = 200;
const ADDED: AddBranchResult = { kind: 'added' };

function bytesOfBranch({ resourceId, clientId, applicationData, lockKey }: StoredBranch): number {
  const { rows, keyChars } = measureRows(resourceId, lockKey);
  return OBJECT_BYTES + resourceId.length + clientId.length + applicationData.length + keyChars + rows * ROW_BYTES;
}

const bytesOfTransaction = ({ applicationId, group, name }: Transaction): number =>
  OBJECT_BYTES * 2 + applicationId.length + group.length + name.length;

const groupPrefix = ({ namespace, cluster }: GroupScope): string => `group ${JSON.stringify([namespace, cluster])} `;

/** Memory settles every race at once; the caller hears the result when the log has caught up with it. */
export class FileStore implements Store {
  readonly shared = false;
  private readonly locks = new RowLocks();
  private readonly inspection: FileInspection;
  private readonly ids: IdGenerator;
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
    this.inspection = new FileInspection(state, this.locks, context.clock);
    for (const entry of state.transactions.values()) {
      this.locks.retake(entry);
      this.charge(entry, bytesOfTransaction(entry));
      for (const branch of entry.branches) this.charge(entry, bytesOfBranch(branch));
    }
    const worker = context.worker ?? options.newSalt() & WORKER_MAX;
    this.ids = new IdGenerator(worker, state.reservedIds, context.clock.now(), (reserved) => {
      state.reservedIds = reserved;
      records.writeIds(log.append(), reserved);
      void log.synced();
    });
  }

  static async open(options: FileStoreOptions, context: StoreContext): Promise<FileStore> {
    const state = new FileState(new Outcomes(context.clock, context.outcomeRetentionMs));
    const end = await recover(options.disk, state, context.log);
    const store = new FileStore(options, context, state, await LogWriter.open(options, context, end));
    await store.log.written();
    store.upkeep();
    return store;
  }

  nextId(): bigint {
    return this.ids.nextId();
  }

  begin(transaction: Transaction): Promise<void> {
    if (this.state.transactions.has(transaction.xid)) return this.log.written();
    const bytes = bytesOfTransaction(transaction);
    if (!this.hasRoomFor(bytes)) return this.refuseAsFull();
    const entry = new Entry(transaction);
    this.state.transactions.set(entry.xid, entry);
    this.charge(entry, bytes);
    records.writeTransaction(this.log.append(), entry);
    return this.log.written();
  }

  addBranch(xid: string, branch: Branch, lockKey: string): Promise<AddBranchResult> {
    const entry = this.state.transactions.get(xid);
    const { branchId, type, status, resourceId, clientId, applicationData } = branch;
    if (entry?.branch(branchId)) return this.whenWritten(ADDED);
    if (entry === undefined || (entry.status !== GlobalStatus.Begin && type !== BranchType.SAGA)) {
      return this.whenWritten({ kind: 'closed', status: this.statusOf(xid, entry), exists: entry !== undefined });
    }
    const stored = { branchId, type, status, resourceId, clientId, applicationData, lockKey };
    const bytes = bytesOfBranch(stored);
    if (!this.hasRoomFor(bytes)) return this.refuseAsFull();
    if (lockKey !== '') {
      const rows = parseRows(resourceId, lockKey);
      const lock = this.locks.conflict(entry, rows);
      if (lock) return Promise.resolve({ kind: 'conflict', lock });
      this.locks.take(entry, branchId, rows);
    }
    entry.branches.push(stored);
    this.charge(entry, bytes);
    records.writeBranch(this.log.append(), xid, stored);
    return this.whenWritten(ADDED);
  }

  reportBranch(xid: string, branchId: bigint, status: BranchStatus, data: string): Promise<ReportBranchResult> {
    const entry = this.state.transactions.get(xid);
    if (entry === undefined) return this.whenWritten('no-transaction');
    const branch = entry.branch(branchId);
    if (branch === undefined) return this.whenWritten('no-branch');
    const growth = data === '' ? 0 : data.length - branch.applicationData.length;
    if (growth > 0 && !this.hasRoomFor(growth)) return this.refuseAsFull();
    entry.report(branchId, status, data);
    this.charge(entry, growth);
    records.writeReport(this.log.append(), xid, branchId, status, data);
    return this.whenWritten('reported');
  }

  move(xid: string, transition: Transition, nowMs: number, reason = ''): Promise<Moved> {
    const entry = this.state.transactions.get(xid);
    const moved = entry !== undefined && allows(transition, entry, nowMs);
    if (moved) {
      entry.move(transition.to, transition.rows, reason);
      if (transition.rows === 'release') this.locks.releaseAll(entry);
      records.writeMove(this.log.append(), entry);
    }
    return this.whenWritten({ moved, status: this.statusOf(xid, entry), transaction: entry?.snapshot() });
  }

  finishBranch(xid: string, branchId: bigint): Promise<void> {
    const entry = this.state.transactions.get(xid);
    const branch = entry?.branch(branchId);
    if (entry && branch) {
      const later = entry.branches.slice(entry.branches.lastIndexOf(branch) + 1);
      entry.removeBranch(branchId);
      // A later branch that names the same row takes it over, as it would after a restart.
      if (this.locks.releaseBranch(entry, branchId)) this.locks.retake(entry, later);
      this.charge(entry, -bytesOfBranch(branch));
      records.writeFinishBranch(this.log.append(), xid, branchId);
    }
    return this.log.written();
  }

  finish(xid: string, transition: Transition): Promise<boolean> {
    const entry = this.state.transactions.get(xid);
    if (entry === undefined || !transition.from.includes(entry.status)) return this.whenWritten(false);
    this.locks.releaseAll(entry);
    this.liveBytes -= entry.bytes;
    this.state.transactions.delete(xid);
    this.state.outcomes.remember(xid, transition.to);
    records.writeFinish(this.log.append(), xid, transition.to);
    return this.whenWritten(true);
  }

  read(xid: string): Promise<Found> {
    const entry = this.state.transactions.get(xid);
    return this.whenWritten({ status: this.statusOf(xid, entry), transaction: entry?.snapshot() });
  }

  status(xid: string): Promise<GlobalStatus> {
    return this.whenWritten(this.statusOf(xid, this.state.transactions.get(xid)));
  }

  now(): number {
    return this.context.clock.now();
  }

  holders(rows: readonly Row[]): Promise<RowLock[]> {
    return this.whenWritten(rows.flatMap((row) => this.locks.lockOn(row) ?? []));
  }

  unlock(xid: string, row: Row): Promise<boolean> {
    const entry = this.state.transactions.get(xid);
    if (entry === undefined || this.locks.lockOn(row)?.xid !== xid) return this.whenWritten(false);
    // Locks are rebuilt from lock keys, so the row must go from those.
    for (const [index, branch] of entry.branches.entries()) {
      const rows = parseRows(branch.resourceId, branch.lockKey);
      const kept = rows.filter(({ key }) => key !== row.key);
      if (kept.length === rows.length) continue;
      entry.branches[index] = { ...branch, lockKey: kept.map(({ table, pk }) => `${table}:${pk}`).join(';') };
    }
    this.locks.releaseAll(entry);
    this.locks.retake(entry);
    records.writeTransaction(this.log.append(), entry);
    return this.whenWritten(true);
  }

  due(statuses: readonly GlobalStatus[]): Promise<DuePage> {
    const due = this.state.transactions
      .values()
      .filter(({ status }) => statuses.includes(status))
      .map(({ xid, status, beginTimeMs, timeoutMs }) => ({ xid, status, beginTimeMs, timeoutMs }));
    return this.whenWritten({ due, cursor: undefined });
  }

  /** There is no other node to lose to. */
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
    return this.log.written();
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
    return this.whenWritten(keys.map((key) => key.slice(prefix.length)));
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

  private upkeep(): void {
    this.state.outcomes.expire();
    const limit = Math.max(this.options.compactAtBytes, this.checkpointBytes * 3);
    if (this.log.segmentBytes >= limit || this.log.hasOldSegments) void this.compact();
    this.upkeepTimer = this.context.clock.after(UPKEEP_PERIOD_MS, () => this.upkeep());
  }

  private statusOf(xid: string, entry: Entry | undefined): GlobalStatus {
    return entry?.status ?? this.state.outcomes.recall(xid);
  }

  private whenWritten<Result>(result: Result): Promise<Result> {
    return this.log.written().then(() => result);
  }

  private charge(entry: Entry, bytes: number): void {
    entry.bytes += bytes;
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
