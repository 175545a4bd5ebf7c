// What the history remembers. An event is stored as JSON and served as it is, so ids are text, statuses are Seata's
// names, and passwords are masked before it is made. A change to these shapes that old events do not fit needs a new
// version in the names of the table, the keys and the folder.

export interface RecordedBranch {
  readonly branchId: string;
  readonly type: string;
  readonly status: string;
  readonly resourceId: string;
  /** The RM that registered it. */
  readonly clientId: string;
  /** Only in a snapshot, where it tells what a TCC branch reserved. */
  readonly applicationData?: string;
}

export interface RecordedRow {
  readonly resourceId: string;
  readonly table: string;
  readonly pk: string;
  readonly branchId: string;
}

/** Why an attempt at phase two did not get past a branch. */
export interface RecordedAnswer {
  readonly branchId: string;
  /** The RM that was called, if one was connected. */
  readonly rm?: string;
  readonly text: string;
}

export interface RecordedRepair {
  readonly action: string;
  readonly user: string;
  /** The address that the request came from. */
  readonly peer: string;
  readonly branchId?: string;
  /** The status before it. */
  readonly was?: string;
  /** `done`, or why not. A snapshot is taken before there is a result. */
  readonly result?: string;
}

export interface HistoryEvent {
  /** A `snapshot` holds what a repair is about to erase. A large one is spread over several events. */
  readonly kind: 'timed-out' | 'retrying' | 'failed' | 'finished' | 'snapshot' | 'repair';
  readonly atMs: number;
  /** The node that it happened on. */
  readonly node: string;
  readonly xid: string;
  /** The status after it. */
  readonly status: string;
  /** These three are absent if the transaction was already gone. */
  readonly applicationId?: string;
  readonly name?: string;
  readonly beginTimeMs?: number;
  readonly reason?: string;
  /** How many attempts that node had made. */
  readonly attempts?: number;
  readonly answers?: readonly RecordedAnswer[];
  readonly repair?: RecordedRepair;
  readonly branches?: readonly RecordedBranch[];
  readonly rows?: readonly RecordedRow[];
  /** How many further branches and rows it had. A snapshot leaves out none. */
  readonly omitted?: number;
}
