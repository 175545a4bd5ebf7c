// Plausible bugs, as replacements in the compiled code: [what goes wrong, file under dist/, text, its replacement].
// Each text must occur exactly once in its file. The simulation must catch these; bug-lists.js tells of other lists.

const ATTEMPT = 'server/core/attempt.js';
const COORDINATOR = 'server/core/coordinator.js';
const RESULTS = 'server/core/results.js';
const TRANSITIONS = 'server/core/transitions.js';
const PROCESSORS = 'server/rpc/processors.js';

export const PLANTED_BUGS = [
  ['a move skips the status condition', 'store/contract.js', 'transition.from.includes(transaction.status) &&', ''],
  [
    'a rollback frees its rows at the decision',
    TRANSITIONS,
    "S.Rollbacking, 'mark-rolling-back'",
    "S.Rollbacking, 'release'",
  ],
  ['a failed rollback frees its rows', 'server/core/retry-policy.js', 'options.unlockOnRollbackFailure ? ', 'true ? '],
  ['a commit keeps its rows', TRANSITIONS, "S.Committing, 'release'", "S.Committing, 'keep'"],
  ['a rollback goes in forward order', ATTEMPT, 'branches.toReversed()', 'branches'],
  [
    'a rollback skips a branch that is down',
    ATTEMPT,
    "decision === 'rollback' || obstacle.answered",
    'obstacle.answered',
  ],
  ['silence from an RM counts as done', ATTEMPT, 'answer.status === done ||', '(answer.status ?? done) === done ||'],
  [
    'a read-only XA branch is not rolled back',
    ATTEMPT,
    /if \(decision === 'rollback'\)(?=\s+return true)/,
    "if (decision === 'rollback' && type !== BranchType.XA)",
  ],
  [
    'a background commit is resumed as a rollback',
    ATTEMPT,
    'COMMITTING.includes(transaction.status)',
    'transaction.status <= GlobalStatus.CommitRetrying',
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
    'server/core/branches.js',
    'locks.every((lock)',
    'locks.length < 2 || locks.every((lock)',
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
    COORDINATOR,
    'sagaTransition(reported) :',
    'sagaTransition(reported === GlobalStatus.Committed ? GlobalStatus.Finished : reported) :',
  ],
].map(([name, file, text, replacement]) => ({ name, file, text, replacement }));

/** The source with the bug in it. Throws if the code has changed so that the patch no longer fits. */
export function plant({ name, file, text, replacement }, source) {
  const parts = source.split(text);
  if (parts.length !== 2) throw new Error(`"${name}" no longer applies: ${file} has ${text} ${parts.length - 1} times`);
  return parts.join(replacement);
}
