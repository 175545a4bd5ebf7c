// Plausible bugs, as replacements in the compiled code: [what goes wrong, file under dist/, text, its replacement].
// Each text must occur exactly once in its file. The simulation must catch these; bug-lists.js tells of other lists.

const ATTEMPT = 'server/core/attempt.js';
const BRANCHES = 'server/core/branches.js';
const SAGA = 'server/core/saga.js';
const SAGA_REPORTS = 'server/core/saga-reports.js';
const RESULTS = 'server/core/results.js';
const TRANSITIONS = 'server/core/transitions.js';
const PROCESSORS = 'server/rpc/processors.js';

export const PLANTED_BUGS = [
  ['a move skips the status condition', 'store/contract.js', 'transition.from.includes(transaction.status) &&', ''],
  [
    'a rollback frees its rows at the decision',
    TRANSITIONS,
    "[S.Begin], S.Rollbacking, 'mark-rolling-back'",
    "[S.Begin], S.Rollbacking, 'release'",
  ],
  ['a failed rollback frees its rows', 'server/core/retry-policy.js', 'options.unlockOnRollbackFailure ? ', 'true ? '],
  ['a commit keeps its rows', TRANSITIONS, "[S.Begin], S.Committing, 'release'", "[S.Begin], S.Committing, 'keep'"],
  ['a rollback goes in forward order', ATTEMPT, 'branches.toReversed()', 'branches'],
  [
    'a rollback skips a branch that is down',
    ATTEMPT,
    "decision === 'rollback' || obstacle.answered",
    'obstacle.answered',
  ],
  ['silence from an RM counts as done', ATTEMPT, '(answer.status === done)', '((answer.status ?? done) === done)'],
  [
    'a read-only XA branch is not rolled back',
    ATTEMPT,
    /if \(decision === 'rollback'\)(?=\s+return true)/,
    "if (decision === 'rollback' && type !== BranchType.XA)",
  ],
  [
    'a background commit is resumed as a rollback',
    ATTEMPT,
    /COMMITTING.includes\(transaction.status\) \?.*\n.*/,
    "transaction.status <= 3 ? 'commit' : 'rollback';",
  ],
  [
    'a refused commit is answered with its status',
    TRANSITIONS,
    'S.TimeoutRollbacking : S.Finished',
    'S.TimeoutRollbacking : status',
  ],
  [
    'an old TM is sent a refusal that it takes for success',
    PROCESSORS,
    'failOldTms && isCommitRefusal',
    'false && isCommitRefusal',
  ],
  [
    'a commit that failed in the store is answered with a status',
    PROCESSORS,
    'exchange.isPositional ? thatMakesJavaThrow(refusal) : undefined',
    'withStatus(MessageType.GlobalCommitResponse, GlobalStatus.Committing)',
  ],
  [
    'a lock query looks only for one free row',
    BRANCHES,
    'return taken === undefined;',
    'return locks.length < 2 || taken === undefined;',
  ],
  [
    'a held branch waits past its limit',
    'server/core/lock-waits.js',
    'this.clock.after(leftMs,',
    'this.clock.after(leftMs * 10,',
  ],
  ['open transactions get no deadline after a restart', 'server/core/sweeper.js', '[GlobalStatus.Begin, ', '['],
  [
    'peers are slow to take over',
    'server/core/sweeper.js',
    'IDLE_SWEEP_PERIOD_MS = 2000',
    'IDLE_SWEEP_PERIOD_MS = 15000',
  ],
  ['a failure is stored without its reason', RESULTS, 'clock.now(), reason)', 'clock.now())'],
  ["a saga's report is lost behind a failing attempt", 'server/core/job-state.js', " && afterwards === 'carry on'", ''],
  [
    'a node without the RM gives up before its peer',
    'server/core/retry-record.js',
    'isStoreShared && branchesLeft !==',
    'false && branchesLeft !==',
  ],
  [
    'a committed saga is recorded as rolled back',
    SAGA_REPORTS,
    'sagaTransition(reported) :',
    'sagaTransition(reported === GlobalStatus.Committed ? GlobalStatus.Finished : reported) :',
  ],
  [
    'a branch report is acknowledged before it is written',
    BRANCHES,
    /await this\.context\.store\.reportBranch\(.*/,
    "'reported'; this.context.store.reportBranch(xid, branchId, status, data).catch(() => {});",
  ],
  ["a branch report's applicationData is dropped", BRANCHES, "data.trim() === '' ? '' : data", "''"],
  [
    'a failed XA prepare lets the commit through',
    BRANCHES,
    'this.decisions.decide(xid, TRANSITIONS.rollback)',
    'store.read(xid)',
  ],
  ['a SAGA branch joins any transaction late', BRANCHES, 'mayBeLate = isRunningSaga(transaction)', 'mayBeLate = true'],
  ['XAER_NOTA counts as done at once', ATTEMPT, 'return isXaOver ?', 'return true ?'],
  ['an attempt stops at XAER_NOTA', ATTEMPT, 'if (obstacle.isXaNotFound)', 'if (false)'],
  ['a transaction turns into a saga as its branches go', ATTEMPT, 'branchId === kept', 'false'],
  ["a saga's participants are dropped when it answers", ATTEMPT, 'participantsOf(transaction).length === 0', 'true'],
  ["a saga's participants follow its status, not its end", ATTEMPT, 'end !== decision', 'false'],
  [
    'a saga with an AT branch first is not seen as one',
    SAGA,
    '|| name.startsWith(NAME_PREFIX)',
    '|| (!branches[0] && name.startsWith(NAME_PREFIX))',
  ],
  ['a participant joins a saga unseen', SAGA_REPORTS, 'participantsOf(found.transaction)', 'participantsOf(read)'],
  ['a saga never meets the retry limit', RESULTS, 'if (!job.isRetry ||', 'if (isSaga(transaction) || !job.isRetry ||'],
  [
    'a saga that goes forward frees its rows',
    TRANSITIONS,
    'SAGA_RETRYABLE, S.CommitRetrying',
    "SAGA_RETRYABLE, S.CommitRetrying, 'release'",
  ],
].map(([name, file, text, replacement]) => ({ name, file, text, replacement }));

/** The source with the bug in it. Throws if the code has changed so that the patch no longer fits. */
export function plant({ name, file, text, replacement }, source) {
  const parts = source.split(text);
  if (parts.length !== 2) throw new Error(`"${name}" no longer applies: ${file} has ${text} ${parts.length - 1} times`);
  return parts.join(replacement);
}
