import { flag, integer, type SettingType, setting } from '../setting.js';

const period = integer(1);

const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

const limit: SettingType<number> = {
  expected: 'a whole number of ms, or one with a unit (ms, s, m, h, d)',
  parse(value) {
    const [, amount, unit = 'ms'] = /^([+-]?\d{1,19}) ?(ms|s|m|h|d)?$/.exec(value.toLowerCase()) ?? [];
    return amount === undefined ? undefined : Number(amount) * (UNIT_MS[unit] as number);
  },
};

export const transactions = {
  openTransactionsMax: setting(
    'verdict.transactions.maxOpen',
    integer(1, 10_000_000),
    1_000_000,
    'Unfinished transactions per node, beyond which begin is refused.',
  ),
  outcomeRetentionMs: setting(
    'verdict.outcome.retentionMs',
    integer(0),
    300_000,
    'How long the outcome of a finished transaction is remembered.',
  ),
  lockWaitMs: setting(
    'verdict.lock.waitMs',
    integer(0, 10_000),
    25,
    'How long a branch is held for a row that is taken. 0 refuses at once.',
  ),
  commitRetryPeriodMs: setting(
    'server.recovery.committingRetryPeriod',
    period,
    1000,
    'Ms before the first retry of a commit. It doubles up to 10 s.',
    { aliases: ['recovery.committingRetryPeriod'] },
  ),
  asyncCommitRetryPeriodMs: setting(
    'server.recovery.asyncCommittingRetryPeriod',
    period,
    1000,
    'The same for a commit with only AT branches left.',
    { aliases: ['server.recovery.asynCommittingRetryPeriod', 'recovery.asynCommittingRetryPeriod'] },
  ),
  rollbackRetryPeriodMs: setting('server.recovery.rollbackingRetryPeriod', period, 1000, 'The same for a rollback.', {
    aliases: ['recovery.rollbackingRetryPeriod'],
  }),
  commitRetryLimitMs: setting(
    'server.maxCommitRetryTimeout',
    limit,
    -1,
    'Ms from begin after which a retrying commit is marked as failed. Negative: never.',
    { aliases: ['service.max.commit.retry.timeout'] },
  ),
  rollbackRetryLimitMs: setting('server.maxRollbackRetryTimeout', limit, -1, 'The same for a rollback.', {
    aliases: ['service.max.rollback.retry.timeout'],
  }),
  unlockOnRollbackFailure: setting(
    'server.rollbackFailedUnlockEnable',
    flag,
    false,
    'Free the rows of a rollback that failed or ran out of retries.',
  ),
  unlockOnRollbackRetryLimit: setting(
    'server.rollbackRetryTimeoutUnlockEnable',
    flag,
    false,
    'Free the rows of a rollback that ran out of retries.',
  ),
  xaNotFoundRetryMs: setting(
    'server.xaerNotaRetryTimeout',
    integer(0),
    60_000,
    'Ms past the deadline (at least one more timeout) after which XAER_NOTA counts as done.',
  ),
  parallelResources: setting(
    'server.enableParallelHandleBranch',
    flag,
    false,
    'In phase two, call different resources side by side, each in order.',
  ),
  applicationDataBytesMax: setting(
    'server.applicationDataLimit',
    integer(0),
    64_000,
    "Bytes of a branch's applicationData beyond which it is logged.",
  ),
  enforceApplicationDataLimit: setting('server.applicationDataLimitCheck', flag, false, 'Refuse it instead.'),
  undoLogSaveDays: setting('server.undo.logSaveDays', integer(0, 32_767), 7, 'Days of undo logs that RMs keep.', {
    aliases: ['transaction.undo.log.save.days'],
  }),
  undoLogDeletePeriodMs: setting(
    'server.undo.logDeletePeriod',
    period,
    86_400_000,
    'Ms between requests to delete older ones.',
    { aliases: ['transaction.undo.log.delete.period'] },
  ),
};
