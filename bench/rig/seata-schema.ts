import { createTable, type Family, SEATA_TABLES } from '../../store/sql/tables.js';
import type { Properties } from './coordinators.js';
import { ACCOUNT, type SqlServer } from './databases.js';

export type SchemaRelease = 'current' | '1.4.2';

/** What release 1.4.2 lacks, or has otherwise. */
const BACK_TO_1_4_2: Record<Family, string[]> = {
  mysql: [
    'ALTER TABLE lock_table DROP INDEX idx_status, DROP INDEX idx_xid, DROP COLUMN status',
    'ALTER TABLE global_table DROP INDEX idx_status_gmt_modified, ADD INDEX idx_gmt_modified_status (gmt_modified, status)',
    ...['global', 'branch', 'lock'].map((name) => `ALTER TABLE ${name}_table CONVERT TO CHARACTER SET utf8`),
  ],
  postgresql: [
    'ALTER TABLE lock_table DROP COLUMN status',
    'DROP INDEX idx_lock_table_xid, idx_global_table_status_gmt_modified',
    'CREATE INDEX idx_gmt_modified_status ON global_table (gmt_modified, status)',
  ],
};

/** Creates a database that holds Seata's stock tables, and returns the settings that point a coordinator at it. */
export async function createSeataDatabase(
  server: Pick<SqlServer, 'sql' | 'createDatabase'>,
  name: string,
  release: SchemaRelease = 'current',
): Promise<Properties> {
  const properties = await server.createDatabase(name);
  const family = properties['store.db.dbType'] as Family;
  const isCurrent = release === 'current';
  const roles = ['global', 'branch', 'lock', ...(isCurrent ? (['jobLock', 'vgroup'] as const) : [])] as const;
  const statements = [
    ...(family === 'postgresql' ? [`SET ROLE ${ACCOUNT.user}`] : []),
    ...roles.flatMap((role) => createTable(family, role, SEATA_TABLES[role])),
    ...(isCurrent ? [] : BACK_TO_1_4_2[family]),
  ];
  await server.sql(statements.join(';\n'), name);
  return isCurrent ? { ...properties, 'store.db.distributedLockTable': SEATA_TABLES.jobLock } : properties;
}
