// The tables, and the statements that create them. Seata's have the columns and indexes of its 2.x scripts.

export type Family = 'mysql' | 'postgresql';

export const SEATA_TABLES = {
  global: 'global_table',
  branch: 'branch_table',
  lock: 'lock_table',
  jobLock: 'distributed_lock',
  vgroup: 'vgroup_table',
};

/** The number in a name is the version of that table's layout. */
export const VERDICT_TABLES = {
  detail: 'verdict_detail_v1',
  outcome: 'verdict_outcome_v1',
  lease: 'verdict_lease_v1',
  node: 'verdict_node_v1',
  ids: 'verdict_ids_v1',
};

export type SeataTableNames = Readonly<typeof SEATA_TABLES>;
export type OwnRole = keyof typeof VERDICT_TABLES;
export type TableRole = keyof typeof SEATA_TABLES | OwnRole;

export interface Layout {
  /** In MySQL's types. */
  readonly columns: string;
  readonly key: string;
  readonly indexes?: readonly string[];
}

const LAYOUTS: Record<TableRole, Layout> = {
  global: {
    columns:
      'xid VARCHAR(128) NOT NULL, transaction_id BIGINT, status TINYINT NOT NULL, application_id VARCHAR(32), ' +
      'transaction_service_group VARCHAR(32), transaction_name VARCHAR(128), timeout INT, begin_time BIGINT, ' +
      'application_data VARCHAR(2000), gmt_create DATETIME(0), gmt_modified DATETIME(0)',
    key: 'PRIMARY KEY (xid)',
    indexes: ['status, gmt_modified', 'transaction_id'],
  },
  branch: {
    columns:
      'branch_id BIGINT NOT NULL, xid VARCHAR(128) NOT NULL, transaction_id BIGINT, resource_group_id VARCHAR(32), ' +
      'resource_id VARCHAR(256), branch_type VARCHAR(8), status TINYINT, client_id VARCHAR(64), ' +
      'application_data VARCHAR(2000), gmt_create DATETIME(6), gmt_modified DATETIME(6)',
    key: 'PRIMARY KEY (branch_id)',
    indexes: ['xid'],
  },
  lock: {
    columns:
      'row_key VARCHAR(128) NOT NULL, xid VARCHAR(128), transaction_id BIGINT, branch_id BIGINT NOT NULL, ' +
      'resource_id VARCHAR(256), table_name VARCHAR(32), pk VARCHAR(36), status TINYINT NOT NULL DEFAULT 0, ' +
      'gmt_create DATETIME(0), gmt_modified DATETIME(0)',
    key: 'PRIMARY KEY (row_key)',
    indexes: ['status', 'branch_id', 'xid'],
  },
  jobLock: {
    columns: 'lock_key VARCHAR(20) NOT NULL, lock_value VARCHAR(20) NOT NULL, expire BIGINT',
    key: 'PRIMARY KEY (lock_key)',
  },
  vgroup: {
    columns: 'vGroup VARCHAR(255), namespace VARCHAR(255), cluster VARCHAR(255)',
    key: 'UNIQUE (vGroup, namespace, cluster)',
  },
  detail: {
    columns: 'xid VARCHAR(190) NOT NULL, item VARCHAR(64) NOT NULL, body LONGTEXT NOT NULL',
    key: 'PRIMARY KEY (xid, item)',
  },
  outcome: {
    columns: 'page VARCHAR(190) NOT NULL, id BIGINT NOT NULL, expires_ms BIGINT NOT NULL, body LONGTEXT NOT NULL',
    key: 'PRIMARY KEY (page, id)',
    indexes: ['expires_ms'],
  },
  lease: {
    columns: 'xid VARCHAR(190) NOT NULL, holder BIGINT NOT NULL, expires_ms BIGINT NOT NULL',
    key: 'PRIMARY KEY (xid)',
  },
  node: {
    columns:
      'host VARCHAR(190) NOT NULL, port INT NOT NULL, worker INT NOT NULL, listed TINYINT NOT NULL, ' +
      'expires_ms BIGINT NOT NULL',
    key: 'PRIMARY KEY (host, port)',
  },
  ids: { columns: 'worker INT NOT NULL, counter BIGINT NOT NULL', key: 'PRIMARY KEY (worker)' },
};

export const columnNamesOf = (role: TableRole): string[] =>
  LAYOUTS[role].columns.split(', ').map((column) => column.slice(0, column.indexOf(' ')).toLowerCase());

/** A table's name without its schema. */
export const bareNameOf = (table: string): string => table.slice(table.lastIndexOf('.') + 1);

export const createTable = (family: Family, role: TableRole, name: string): string[] =>
  createStatements(family, LAYOUTS[role], name, role in VERDICT_TABLES);

export function createStatements(family: Family, layout: Layout, name: string, isOurs: boolean): string[] {
  const { columns, key, indexes = [] } = layout;
  const suffixOf = (index: string): string => index.replaceAll(', ', '_');
  if (family === 'mysql') {
    const parts = [columns, key, ...indexes.map((index) => `KEY idx_${suffixOf(index)} (${index})`)];
    const collation = isOurs ? ' COLLATE = utf8mb4_bin' : '';
    const options = `ENGINE = InnoDB DEFAULT CHARSET = utf8mb4${collation}`;
    return [`CREATE TABLE IF NOT EXISTS ${name} (${parts.join(', ')}) ${options}`];
  }
  const typed = columns
    .replaceAll('TINYINT', 'SMALLINT')
    .replaceAll('DATETIME', 'TIMESTAMP')
    .replaceAll('LONGTEXT', 'TEXT');
  const prefix = `idx_${bareNameOf(name)}`;
  return [
    `CREATE TABLE IF NOT EXISTS ${name} (${typed}, ${key})`,
    ...indexes.map((index) => `CREATE INDEX IF NOT EXISTS ${prefix}_${suffixOf(index)} ON ${name} (${index})`),
  ];
}
