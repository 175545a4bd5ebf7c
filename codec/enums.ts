// Seata's enums, in the numbering of its newest release. `dialect.ts` translates them for older clients.

type ValueOf<T> = T[keyof T];

export const ResultCode = { Failed: 0, Success: 1 } as const;
export type ResultCode = ValueOf<typeof ResultCode>;

export const BranchType = { AT: 0, TCC: 1, SAGA: 2, XA: 3, SAGA_ANNOTATION: 4 } as const;
export type BranchType = ValueOf<typeof BranchType>;

export const GlobalStatus = {
  UnKnown: 0,
  Begin: 1,
  Committing: 2,
  CommitRetrying: 3,
  Rollbacking: 4,
  RollbackRetrying: 5,
  TimeoutRollbacking: 6,
  TimeoutRollbackRetrying: 7,
  AsyncCommitting: 8,
  Committed: 9,
  CommitFailed: 10,
  Rollbacked: 11,
  RollbackFailed: 12,
  TimeoutRollbacked: 13,
  TimeoutRollbackFailed: 14,
  Finished: 15,
  CommitRetryTimeout: 16,
  RollbackRetryTimeout: 17,
  Deleting: 18,
  StopCommitOrCommitRetry: 19,
  StopRollbackOrRollbackRetry: 20,
} as const;
export type GlobalStatus = ValueOf<typeof GlobalStatus>;

export const BranchStatus = {
  Unknown: 0,
  Registered: 1,
  PhaseOne_Done: 2,
  PhaseOne_Failed: 3,
  PhaseOne_Timeout: 4,
  PhaseTwo_Committed: 5,
  PhaseTwo_CommitFailed_Retryable: 6,
  PhaseTwo_CommitFailed_Unretryable: 7,
  PhaseTwo_Rollbacked: 8,
  PhaseTwo_RollbackFailed_Retryable: 9,
  PhaseTwo_RollbackFailed_Unretryable: 10,
  PhaseTwo_CommitFailed_XAER_NOTA_Retryable: 11,
  PhaseTwo_RollbackFailed_XAER_NOTA_Retryable: 12,
  PhaseOne_RDONLY: 13,
  STOP_RETRY: 14,
  PhaseOne_PrepareFailed: 15,
} as const;
export type BranchStatus = ValueOf<typeof BranchStatus>;

export const ExceptionCode = {
  Unknown: 0,
  BeginFailed: 1,
  LockKeyConflict: 2,
  IO: 3,
  BranchRollbackFailed_Retriable: 4,
  BranchRollbackFailed_Unretriable: 5,
  BranchRegisterFailed: 6,
  BranchReportFailed: 7,
  LockableCheckFailed: 8,
  BranchTransactionNotExist: 9,
  GlobalTransactionNotExist: 10,
  GlobalTransactionNotActive: 11,
  GlobalTransactionStatusInvalid: 12,
  FailedToSendBranchCommitRequest: 13,
  FailedToSendBranchRollbackRequest: 14,
  FailedToAddBranch: 15,
  FailedLockGlobalTransaction: 16,
  FailedWriteSession: 17,
  FailedStore: 18,
  NotRaftLeader: 19,
  LockKeyConflictFailFast: 20,
  TransactionTimeout: 21,
  CommitHeuristic: 22,
  Broken: 23,
} as const;
export type ExceptionCode = ValueOf<typeof ExceptionCode>;

/** Seata's name for a value of one of the enums above, or the number itself if it has none. */
export function nameOf(values: Readonly<Record<string, number>>, value: number): string {
  for (const name in values) if (values[name] === value) return name;
  return String(value);
}
