// What our own routes put in `data`. Ids are text, since they have 63 bits, and statuses are Seata's names.

import type { Decision } from '../../core/context.js';
import type { Sample } from '../activity/activity.js';
import type { Outcome } from '../activity/recent-outcomes.js';
import type { State } from '../states.js';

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
  readonly decision: Decision | null;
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

export interface NodeActivity {
  readonly node: { address: string; version: string; sharedStore: boolean; uptimeMs: number };
  readonly samples: readonly Sample[];
  readonly hotRows: readonly (RowName & { conflicts: number; lastAtMs: number })[];
  readonly outcomes: readonly (Omit<Outcome, 'status'> & { status: string })[];
}
