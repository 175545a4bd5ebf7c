import { flag, integer, setting } from '../setting.js';

export const history = {
  enabled: setting(
    'verdict.history.enabled',
    flag,
    true,
    'Keep timeouts, retries, failures and repairs in the store. Nodes also see one another through it.',
  ),
  retentionDays: setting('verdict.history.retentionDays', integer(1, 366), 7, 'Days that they are kept.'),
  maxMiB: setting(
    'verdict.history.maxMiB',
    integer(4, 4096),
    64,
    'The most that they may take. Beyond it the oldest go first.',
  ),
  logsTransactions: setting(
    'verdict.log.transactions',
    flag,
    false,
    'Log a line for every finished transaction, whatever the log level. At `debug` that happens anyway.',
  ),
};
