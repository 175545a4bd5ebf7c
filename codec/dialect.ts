import { BranchStatus, ExceptionCode, GlobalStatus } from './enums.js';

/** Seata's ordering of version strings. One that cannot be parsed is below every release. */
export function versionRank(version: string): number {
  const parts = /^(\d{1,4})(?:\.(\d{1,2}))?(?:\.(\d{1,2}))?(?:\.(\d{1,2}))?(?:-.*)?$/.exec(version);
  if (parts === null) return 0;
  return [1, 2, 3, 4].reduce((rank, index) => rank * 100 + Number(parts[index] ?? 0), 0);
}

/** The nearest older value for each one that later releases added. */
const GLOBAL_STATUS_FALLBACKS: readonly (readonly [since: string, added: GlobalStatus, older: GlobalStatus])[] = [
  ['1.5.0', GlobalStatus.CommitRetryTimeout, GlobalStatus.CommitFailed],
  ['1.5.0', GlobalStatus.RollbackRetryTimeout, GlobalStatus.RollbackFailed],
  ['2.4.0', GlobalStatus.Deleting, GlobalStatus.Finished],
  ['2.4.0', GlobalStatus.StopCommitOrCommitRetry, GlobalStatus.CommitRetrying],
  ['2.4.0', GlobalStatus.StopRollbackOrRollbackRetry, GlobalStatus.RollbackRetrying],
];
const BRANCH_STATUS_FALLBACKS: readonly (readonly [since: string, added: BranchStatus, older: BranchStatus])[] = [
  ['1.5.0', BranchStatus.PhaseTwo_CommitFailed_XAER_NOTA_Retryable, BranchStatus.PhaseTwo_CommitFailed_Retryable],
  ['1.5.0', BranchStatus.PhaseTwo_RollbackFailed_XAER_NOTA_Retryable, BranchStatus.PhaseTwo_RollbackFailed_Retryable],
  ['2.2.0', BranchStatus.PhaseOne_RDONLY, BranchStatus.PhaseOne_Done],
  ['2.4.0', BranchStatus.STOP_RETRY, BranchStatus.Registered],
  ['2.7.0', BranchStatus.PhaseOne_PrepareFailed, BranchStatus.PhaseOne_Failed],
];
const EXCEPTION_CODE_FALLBACKS: readonly (readonly [since: string, added: ExceptionCode, older: ExceptionCode])[] = [
  ['0.8.0', ExceptionCode.BeginFailed, ExceptionCode.Unknown],
  ['0.9.0', ExceptionCode.FailedStore, ExceptionCode.FailedWriteSession],
  ['1.5.0', ExceptionCode.LockKeyConflictFailFast, ExceptionCode.LockKeyConflict],
  ['1.7.0', ExceptionCode.TransactionTimeout, ExceptionCode.Unknown],
  ['1.7.0', ExceptionCode.CommitHeuristic, ExceptionCode.Unknown],
  ['1.7.0', ExceptionCode.Broken, ExceptionCode.Unknown],
  ['2.0.0', ExceptionCode.NotRaftLeader, ExceptionCode.Unknown],
];

/** What one client release can decode. A Java client loses the whole frame over one enum value that it lacks. */
export class Dialect {
  /** Takes the results of a merged request as type 121, in any order. */
  readonly readsBatchResults: boolean;
  /** Takes the results of a merged request as ordinary responses. */
  readonly readsUnmergedResults: boolean;
  private readonly rank: number;
  private readonly globalStatuses: ReadonlyMap<GlobalStatus, GlobalStatus>;
  private readonly branchStatuses: ReadonlyMap<BranchStatus, BranchStatus>;
  /** Exception codes travel as ordinals, and releases inserted new ones in the middle. */
  private readonly codesByOrdinal: readonly ExceptionCode[];
  private readonly ordinalsByCode: readonly number[];

  constructor(
    readonly version: string,
    readonly frameVersion = 1,
    /** seata-go gives the failure text of some messages a one-byte length. */
    readonly hasShortFailureTexts = false,
  ) {
    this.rank = versionRank(version);
    this.readsBatchResults = this.isAtLeast('1.5.0');
    this.readsUnmergedResults = this.isAtLeast('2.3.0');
    this.globalStatuses = this.lacking(GLOBAL_STATUS_FALLBACKS);
    this.branchStatuses = this.lacking(BRANCH_STATUS_FALLBACKS);
    const lacked = this.lacking(EXCEPTION_CODE_FALLBACKS);
    const codes = Object.values(ExceptionCode);
    this.codesByOrdinal = codes.filter((code) => !lacked.has(code));
    this.ordinalsByCode = codes.map((code) => this.codesByOrdinal.indexOf(lacked.get(code) ?? code));
  }

  isAtLeast(version: string): boolean {
    return this.rank >= versionRank(version);
  }

  globalStatus(status: GlobalStatus): GlobalStatus {
    return this.globalStatuses.get(status) ?? status;
  }

  branchStatus(status: BranchStatus): BranchStatus {
    return this.branchStatuses.get(status) ?? status;
  }

  exceptionOrdinal(code: ExceptionCode): number {
    return this.ordinalsByCode[code] ?? 0;
  }

  exceptionCode(ordinal: number): ExceptionCode {
    return this.codesByOrdinal[ordinal] ?? ExceptionCode.Unknown;
  }

  private lacking<Value>(fallbacks: readonly (readonly [string, Value, Value])[]): Map<Value, Value> {
    return new Map(fallbacks.filter(([since]) => !this.isAtLeast(since)).map(([, added, older]) => [added, older]));
  }
}
