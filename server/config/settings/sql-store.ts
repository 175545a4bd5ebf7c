import { flag, optional, setting, text } from '../setting.js';

export const sqlStore = {
  dbType: optional(
    'store.db.dbType',
    text,
    '`mysql`, `mariadb`, `oceanbase`, `polardb-x` or `postgresql`. Unset: as the URL says.',
  ),
  url: optional('store.db.url', text, 'The JDBC URL, with its TLS options ([SQL store](sql-store.md)).'),
  user: optional('store.db.user', text, 'The account.'),
  password: optional('store.db.password', text, 'Its password.', { secret: true }),
  globalTable: setting('store.db.globalTable', text, 'global_table', 'The table of transactions.'),
  branchTable: setting('store.db.branchTable', text, 'branch_table', 'The table of branches.'),
  lockTable: setting('store.db.lockTable', text, 'lock_table', 'The table of row locks.'),
  vgroupTable: setting('store.db.vgroupTable', text, 'vgroup_table', "The table of the namingserver's groups."),
  jobLockTable: setting(
    'store.db.distributedLockTable',
    text,
    'distributed_lock',
    'Created in a new database for a Java TC that may take it over. Verdict does not use it.',
  ),
  checksReplicas: setting(
    'verdict.store.db.checkReplicas',
    flag,
    true,
    'Never write to a server that may be a replica. With `false`, the first host that takes writes is used ([SQL store](sql-store.md#which-server)).',
  ),
};
