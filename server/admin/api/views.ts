// What our own routes put in `data`. Ids are text, since they have 63 bits, and statuses are Seata's names.
// The console is type-checked against this file, so it imports nothing that needs Node.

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
  census: Envelope<Census>;
  transactions: PageEnvelope<TransactionView>;
  transaction: Envelope<Lookup>;
  locks: PageEnvelope<Lock>;
  clients: PageEnvelope<ConnectedClient>;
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
}

export type Cause = State | 'rm-absent' | 'branch-stopped' | 'data-changed';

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
}

export interface TransactionDetail extends TransactionView {
  readonly branchCount: number;
  readonly branches: readonly (BranchView & { readonly applicationData: string })[];
  /** The control routes that apply in its status, by the name of their action. */
  readonly actions: Readonly<Record<string, { readonly method: string; readonly path: string }>>;
}

/** Both are null if the xid is unknown, or its outcome forgotten. */
export interface Lookup {
  readonly xid: string;
  readonly live: TransactionDetail | null;
  readonly outcome: string | null;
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
}

export type Census = Record<State, number>;

/** One second of this node's work. */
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
