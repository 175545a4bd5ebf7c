// What our own routes put in `data`. Ids are text, since they have 63 bits, and statuses are Seata's names.
// The console is type-checked against this file, so it imports nothing that needs Node.

import type { HistoryEvent } from '../../../store/history/events.js';

export type { HistoryEvent };

export type State = 'open' | 'finishing' | 'retrying' | 'stopped' | 'failed';

/** Seata's reply envelope. */
export interface Envelope<Data> {
  readonly code: string;
  readonly message: string;
  readonly success: boolean;
  readonly data: Data;
}

export interface PageEnvelope<Item> extends Envelope<readonly Item[]> {
  readonly pageNum: number;
  readonly pages: number;
  readonly total: number;
}

/** What each route under /api/v1/verdict/ answers. */
export interface Answers {
  activity: Envelope<NodeActivity>;
  cluster: Envelope<ClusterView>;
  conditions: Envelope<Conditions>;
  census: Envelope<Census>;
  causes: Envelope<Causes>;
  transactions: PageEnvelope<TransactionView>;
  transaction: Envelope<Lookup>;
  locks: PageEnvelope<Lock>;
  clients: PageEnvelope<ConnectedClient>;
  history: Envelope<HistoryView>;
  search: Envelope<SearchResult>;
}

export interface PeerRoute {
  readonly node: string;
  readonly clientId: string;
}

export interface BranchView {
  readonly branchId: string;
  readonly type: string;
  readonly status: string;
  readonly resourceId: string;
  /** The RM that registered it. */
  readonly clientId: string;
  /** The RM that this node would call now, if there is one. */
  readonly reachableAt: string | null;
  /** If there is none: an RM that is connected to another node. */
  readonly reachableVia: PeerRoute | null;
}

export type Cause =
  State | 'blocking' | 'rm-absent' | 'rm-unseen' | 'branch-stopped' | 'branch-deleted' | 'data-changed';

export interface TransactionView {
  readonly xid: string;
  readonly name: string;
  readonly applicationId: string;
  readonly group: string;
  readonly status: string;
  readonly state: State;
  readonly decision: 'commit' | 'rollback' | null;
  readonly beginTimeMs: number;
  readonly ageMs: number;
  readonly timeoutMs: number;
  /** By this node since it started; null if it knows of none. */
  readonly attempts: number | null;
  readonly lastError: string;
  readonly waitingFor: BranchView | null;
  readonly cause: Cause;
  /** If it is blocking: how many branches it has turned away. Otherwise 0. */
  readonly turnedAway: number;
}

export interface TransactionDetail extends TransactionView {
  readonly branchCount: number;
  readonly branches: readonly (BranchView & { readonly applicationData: string })[];
  /** The control routes that apply in its status, by the name of their action. */
  readonly actions: Readonly<Record<string, { readonly method: string; readonly path: string }>>;
}

/** `live` and `outcome` are both null if the xid is unknown, or its outcome forgotten. */
export interface Lookup {
  readonly xid: string;
  readonly live: TransactionDetail | null;
  readonly outcome: string | null;
  /** Rows that are still locked although the transaction is gone. */
  readonly orphanedLocks: number;
}

export interface RowName {
  readonly resourceId: string;
  readonly table: string;
  readonly pk: string;
}

export interface Lock extends RowName {
  readonly xid: string;
  readonly branchId: string;
  readonly holder: TransactionView | null;
}

export interface ConnectedClient {
  readonly applicationId: string;
  readonly group: string;
  readonly address: string;
  readonly roles: readonly string[];
  readonly version: string;
  readonly connectedAtMs: number;
  readonly callsPending: number;
  readonly resources: readonly string[];
  /** The node that it is connected to. */
  readonly node: string;
}

export type Census = Record<State, number>;

/** One second of work. */
export interface Sample {
  readonly atMs: number;
  readonly committedPerSecond: number;
  readonly notCommittedPerSecond: number;
  readonly conflictsPerSecond: number;
  /** Of requests, from arrival to reply; null if there were none. */
  readonly latencyP50Ms: number | null;
  readonly latencyP99Ms: number | null;
  readonly open: number;
  readonly inPhaseTwo: number;
  /** Those in phase two that are between two attempts. */
  readonly awaitingRetry: number;
}

export interface HotRowView extends RowName {
  readonly conflicts: number;
  readonly lastAtMs: number;
}

export interface OutcomeView {
  readonly xid: string;
  readonly name: string;
  readonly applicationId: string;
  readonly status: string;
  readonly beginTimeMs: number;
  readonly endTimeMs: number;
}

export interface NodeActivity {
  readonly node: { address: string; version: string; sharedStore: boolean; uptimeMs: number };
  readonly samples: readonly Sample[];
  readonly hotRows: readonly HotRowView[];
  readonly outcomes: readonly OutcomeView[];
}

/** `silent`: its reports have stopped. `unreported`: the store lists it, but it posts none. */
export type NodeState = 'starting' | 'ready' | 'stopping' | 'stopped' | 'silent' | 'unreported';

export interface NodeFacts {
  readonly version: string;
  readonly uptimeMs: number;
  /** How far its clock is ahead of the store's. */
  readonly clockSkewMs: number;
  /** Transactions finished, over the last few seconds. */
  readonly perSecond: number;
  readonly open: number;
  readonly inPhaseTwo: number;
  readonly clients: number;
}

export interface NodeView {
  readonly address: string;
  /** Whether it is the one that answered. */
  readonly isSelf: boolean;
  readonly state: NodeState;
  readonly reportedAtMs: number | null;
  readonly facts: NodeFacts | null;
}

/** Rates and counts are sums over the nodes, and latencies are the slowest node's. */
export interface ClusterView extends Omit<NodeActivity, 'node'> {
  readonly nodes: readonly NodeView[];
}

/** The store has found that acknowledged work may be lost. */
export interface Alarm {
  readonly node: string;
  readonly atMs: number;
  readonly message: string;
  readonly detail: string;
}

/** What every page has to know. */
export interface Conditions {
  /** Why this node's store takes no writes, or null. */
  readonly storeProblem: string | null;
  /** Of all nodes, newest first. */
  readonly alarms: readonly Alarm[];
  /** Open transactions that keep others from their rows. */
  readonly blocking: number;
  readonly orphanedLocks: number;
  readonly hasHistory: boolean;
  /** Whether the account that asks may only look. */
  readonly isReadOnly: boolean;
}

/** Transactions that have one cause and wait for one resource. */
export interface CauseGroup {
  readonly id: string;
  readonly count: number;
  readonly oldestAgeMs: number;
  readonly example: TransactionView;
  readonly canRetry: boolean;
}

export interface Causes {
  /** Largest first. */
  readonly groups: readonly CauseGroup[];
  /** How many of the `total` that need attention the groups cover. */
  readonly examined: number;
  readonly total: number;
}

export interface RetriedAll {
  readonly tried: number;
  readonly finished: number;
  /** Why the first of the others did not finish. */
  readonly problem: string | null;
}

export interface HistoryView {
  /** False on a node that runs without the history. */
  readonly isKept: boolean;
  /** Newest first. */
  readonly events: readonly HistoryEvent[];
  readonly hasMore: boolean;
}

/** The first few of each kind of match. */
export interface SearchResult {
  /** The xid that the text holds, or whose id it is. */
  readonly xid: string | null;
  readonly rows: readonly Lock[];
  readonly rowCount: number;
  readonly transactions: readonly TransactionView[];
  readonly transactionCount: number;
  /** The newest matching event of each transaction that is not among those. */
  readonly history: readonly HistoryEvent[];
}
