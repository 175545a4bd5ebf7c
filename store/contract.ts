// The one interface between the coordinator and its stores. test/store/contract.js runs the same cases on each, and
// test/store/comparison/ runs random scripts on each against a plain statement of these rules.

import type { BranchStatus, BranchType, GlobalStatus } from '../codec/enums.js';
import type { Clock, Log, LogFields } from './base/runtime.js';
import type { IdSource } from './ids.js';
import type { Row } from './rows.js';

export interface Branch {
  readonly branchId: bigint;
  readonly type: BranchType;
  readonly status: BranchStatus;
  readonly resourceId: string;
  /** `<applicationId>:<ip>:<port>` of the RM that registered it. */
  readonly clientId: string;
  readonly applicationData: string;
}

/** A snapshot: later operations do not change it. */
export interface Transaction {
  readonly xid: string;
  readonly status: GlobalStatus;
  readonly applicationId: string;
  readonly group: string;
  readonly name: string;
  readonly beginTimeMs: number;
  readonly timeoutMs: number;
  /** Why it was last moved to a failed or stopped status; otherwise empty. */
  readonly reason: string;
  /** Unfinished branches, in the order in which they were added. */
  readonly branches: readonly Branch[];
}

export const isPastDeadline = (transaction: DueTransaction, nowMs: number): boolean =>
  nowMs - transaction.beginTimeMs > transaction.timeoutMs;

/** What the store knows of an xid. */
export interface Found {
  /** The live status, else the remembered outcome, else Finished. */
  readonly status: GlobalStatus;
  /** Absent once it is finished, or if it never existed. */
  readonly transaction: Transaction | undefined;
}

export interface Transition {
  readonly from: readonly GlobalStatus[];
  readonly to: GlobalStatus;
  /** What happens to all of the transaction's rows in the same step. */
  readonly rows: 'keep' | 'release' | 'mark-rolling-back';
  /** Applies only while the transaction is not past its deadline. */
  readonly onlyInTime?: true;
}

export const allows = (transition: Transition, transaction: DueTransaction, nowMs: number): boolean =>
  transition.from.includes(transaction.status) && !(transition.onlyInTime && isPastDeadline(transaction, nowMs));

/** The state after a move, whether or not it applied. */
export interface Moved extends Found {
  /** May be false for a move that did apply, when the store had to repeat it: go by `status`. */
  readonly moved: boolean;
}

export interface RowLock {
  readonly row: Row;
  readonly xid: string;
  /** The earliest remaining branch that asked for the row. */
  readonly branchId: bigint;
  /** Set by a move that marks the rows, and kept until the row is free, whichever branch holds it. */
  readonly rollingBack: boolean;
}

export type AddBranchResult =
  | { readonly kind: 'added' }
  /** Not open: `status` is as in `Found`, and `exists` tells a live transaction from a finished or unknown one. */
  | { readonly kind: 'closed'; readonly status: GlobalStatus; readonly exists: boolean }
  /** Another transaction holds a row. Among several, one that is rolling back is named. */
  | { readonly kind: 'conflict'; readonly lock: RowLock };

export type ReportBranchResult = 'reported' | 'no-transaction' | 'no-branch';

/** The store turned down one operation for a lasting reason (too large, full), and nothing of it was applied. */
export class StoreRefusal extends Error {}

/** The store cannot be opened. The message is for the operator and says what to do. */
export class StoreOpenError extends Error {}

/** What `verdict check` learns of a store that would open. One that would not rejects with the problem instead. */
export interface StoreReport {
  /** One line on what the store holds. */
  readonly summary: string;
  /** What start-up would warn of, each saying what to do. */
  readonly warnings: string[];
}

/**
 * Every operation is atomic, and resolves only when its effect, and all that its result shows, is durable.
 * (A `conflict` may come sooner: refusing a branch is always safe.) Operations take effect in the order of the calls,
 * so a caller need not await one to rely on it in the next. A lost race is a result, not an exception.
 * Any rejection but `StoreRefusal` means that the operation may or may not have happened; all are safe to repeat.
 */
export interface TransactionStore extends IdSource {
  /**
   * Records a new transaction: status Begin, no branches. A repeat changes nothing while the transaction is live.
   * This alone need only survive the death of the process: it is durable once any later operation on it has resolved.
   */
  begin(transaction: Transaction): Promise<void>;
  /**
   * Checks that the transaction is in Begin (a SAGA branch joins in any live status), takes all the rows of `lockKey`
   * or none, and records the branch. A row that the transaction holds already stays with the earlier branch.
   * Only AT branches have a lock key. A branch that is there already is `added` in any status, and nothing changes.
   * A store that is full still takes one with no clientId: it records a saga's end, without which that cannot finish.
   */
  addBranch(xid: string, branch: Branch, lockKey: string): Promise<AddBranchResult>;
  /** Sets a branch's status, and its applicationData unless that is empty. */
  reportBranch(
    xid: string,
    branchId: bigint,
    status: BranchStatus,
    applicationData: string,
  ): Promise<ReportBranchResult>;
  /** Applies `transition` if `allows` says so, replacing the reason. No branch can join unseen by the result. */
  move(xid: string, transition: Transition, nowMs: number, reason?: string): Promise<Moved>;
  /**
   * Removes a branch, and does nothing if it is gone. Each row that it holds passes to the earliest remaining branch
   * that also asked for that row, and is freed only if there is none: that branch's change is not undone yet.
   */
  finishBranch(xid: string, branchId: bigint): Promise<void>;
  /**
   * If the status is in `transition.from`: removes the transaction with its branches and rows, and remembers
   * `transition.to` as its outcome. Tells whether it did (false may again mean a repeat).
   */
  finish(xid: string, transition: Transition): Promise<boolean>;
  read(xid: string): Promise<Found>;
  /** The status that `read` would give, at a cost that does not depend on what the transaction holds. */
  status(xid: string): Promise<GlobalStatus>;
  /** The locks on those of `rows` that are held, in any order. */
  holders(rows: readonly Row[]): Promise<RowLock[]>;
  /**
   * For operators: frees one row if `xid` holds it, and tells whether it did. No branch that has asked for the row so
   * far gets it back from `finishBranch`. The same goes for the rows that a move releases.
   */
  unlock(xid: string, row: Row): Promise<boolean>;
}

export type DueTransaction = Pick<Transaction, 'xid' | 'status' | 'beginTimeMs' | 'timeoutMs'>;

export interface DuePage {
  readonly due: readonly DueTransaction[];
  /** Pass it back for the next page; absent on the last. */
  readonly cursor: string | undefined;
}

export const LEASE_MS = 4000;
export const UNATTENDED_MS = 2000;

/**
 * How nodes share out work. Leases only spare RMs duplicate calls: no promise depends on them. The first attempt
 * at phase two runs without one, which is why a transaction is left alone for `UNATTENDED_MS` after a move.
 */
export interface WorkQueue {
  /** Whether other nodes use the same data. If not, `due` is read once at start and leases are never asked for. */
  readonly shared: boolean;
  /**
   * Transactions with a status in `statuses`, a page at a time. A shared store leaves out those in Begin that are
   * not past their deadline, those in other statuses moved within `UNATTENDED_MS`, and those under a live lease.
   */
  due(statuses: readonly GlobalStatus[], nowMs: number, cursor?: string): Promise<DuePage>;
  /** Takes or renews this node's lease for `LEASE_MS` by the store's clock. False if another node has a live one. */
  claim(xid: string): Promise<boolean>;
  /** Ends this node's lease, if it has one. */
  release(xid: string): Promise<void>;
}

export interface PageRequest {
  readonly offset: number;
  readonly limit: number;
}

export interface Page<Item> {
  readonly items: readonly Item[];
  /** How many match, on all pages together. */
  readonly total: number;
}

/** Texts match exactly (or by a SQL store's collation), and times are inclusive. */
export interface TransactionFilter {
  readonly xid?: string;
  readonly statuses?: readonly GlobalStatus[];
  readonly applicationId?: string;
  readonly group?: string;
  readonly name?: string;
  readonly beganFromMs?: number;
  readonly beganToMs?: number;
}

export interface LockFilter {
  readonly xid?: string;
  readonly transactionId?: bigint;
  readonly branchId?: bigint;
  readonly resourceId?: string;
  readonly table?: string;
  readonly pk?: string;
  /** Only locks whose transaction is gone. A Java TC leaves those behind when it gives up a rollback. */
  readonly orphaned?: true;
  /** With `xid`: a store may leave out locks that have outlived their branch, where finding those takes a scan. */
  readonly withoutScan?: true;
}

export interface StatusCount {
  readonly status: GlobalStatus;
  readonly count: number;
  readonly oldestBeginTimeMs: number;
}

/** Questions from operators. They never hold up transactions, and need not be exact while those are moving. */
export interface Inspection {
  /** Live transactions with their branches, oldest first. */
  listTransactions(filter: TransactionFilter, page: PageRequest): Promise<Page<Transaction>>;
  /** Row locks, in an order that is stable while they are. */
  listLocks(filter: LockFilter, page: PageRequest): Promise<Page<RowLock>>;
  /** One entry for each status that a live transaction has. */
  census(): Promise<StatusCount[]>;
  /** Resolves if the store can take writes now, and otherwise rejects with the cause within a few seconds. */
  ping(): Promise<void>;
}

/** A node's advertised address. */
export interface Member {
  readonly host: string;
  readonly port: number;
}

/** Where the transaction groups of Seata's namingserver are mapped to. */
export interface GroupScope {
  readonly namespace: string;
  readonly cluster: string;
}

/** What clients need to find the cluster. */
export interface Directory {
  /** Lists or unlists this node among `members`. It starts unlisted. */
  announce(listed: boolean): Promise<void>;
  /** The listed nodes that are alive. */
  members(): Promise<Member[]>;
  groups(scope: GroupScope): Promise<string[]>;
  setGroup(scope: GroupScope, group: string, mapped: boolean): Promise<void>;
}

export interface Store extends TransactionStore, WorkQueue, Inspection, Directory {
  /** The time in epoch ms by the store's clock, which all of its nodes share. Deadlines are set and judged by it. */
  now(): number;
  /** Waits for the operations under way, then lets go of files and connections. */
  close(): Promise<void>;
}

/** What a store tells the parts that watch it, through `StoreContext`. */
export interface StoreEvents {
  flush: [operations: number, durationMs: number];
  alarm: [message: string, fields: LogFields];
}

/** What every store is opened with, beside its own settings. */
export interface StoreContext {
  readonly clock: Clock;
  readonly log: Log;
  readonly self: Member;
  /** Seata's `-n`. Without it the store picks one that no other node of it has. */
  readonly worker: number | undefined;
  /** Outcomes are remembered for at least this long. */
  readonly outcomeRetentionMs: number;
  onFlush(operations: number, durationMs: number): void;
  /** The store carries on, but acknowledged work may be lost, and an operator must hear of it now. */
  onAlarm(message: string, fields: LogFields): void;
  /** The store can no longer keep its promises, and the process must stop. */
  onFatal(error: Error): void;
}
