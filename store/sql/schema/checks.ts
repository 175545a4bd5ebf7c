// What Verdict needs of each table, and what it can do without. The messages say what to change.

import { columnNamesOf, type TableRole } from '../tables.js';
import { charsOf } from './fitting.js';
import type { Schema, Table } from './schema.js';
import type { Column } from './shape.js';

/** Races are settled by these. */
const KEYS: Partial<Record<TableRole, string>> = {
  global: 'xid',
  branch: 'branch_id',
  lock: 'row_key',
  lease: 'xid',
  ids: 'worker',
};
/** Room for the mark that ends a value which was cut, and for the digest of a row key. */
const WIDTH_MIN = 16;
const ROW_KEY_WIDTH_MIN = 64;
const CUT_COLUMNS = /^(application_|transaction_(name|service)|resource_|client_id|table_name|pk)/;
const ID_DIGITS = 19;
/** Columns of Seata's that Verdict leaves out of its inserts, as the Java TC leaves them null. */
const UNFILLED = ['global.application_data'];

const isText = ({ kind }: Column): boolean => kind === 'text' || kind === 'padded';

/** `numbersAsText` where the database does arithmetic on text, as MySQL does. */
function holdsNumber(column: Column, digits: number, numbersAsText: boolean): boolean {
  if (isText(column)) return numbersAsText && column.width >= digits;
  return (column.kind === 'whole' || column.kind === 'real') && column.digits >= digits;
}

/** The type that a column should have, if the one that it has would lose or confuse values. */
function betterTypeOf(role: TableRole, name: string, column: Column, isMysql: boolean): string | undefined {
  const unless = (isRight: boolean, type: string): string | undefined => (isRight ? undefined : type);
  switch (name) {
    case 'xid':
    case 'row_key':
      return unless(isText(column), 'VARCHAR(128)');
    case 'branch_id':
      return unless(holdsNumber(column, ID_DIGITS, true), 'BIGINT');
    case 'transaction_id':
      // It is only shown and searched for, so it need not be exact.
      return unless(column.kind === 'real' || holdsNumber(column, ID_DIGITS, true), 'BIGINT');
    case 'begin_time':
    case 'expires_ms':
      return unless(holdsNumber(column, 13, isMysql), 'BIGINT');
    case 'timeout':
      return unless(holdsNumber(column, 6, isMysql), 'INT');
    case 'status':
      return unless(holdsNumber(column, role === 'lock' ? 1 : 2, isMysql), 'SMALLINT');
    case 'gmt_create':
      return unless(role !== 'branch' || column.kind === 'time', isMysql ? 'DATETIME(6)' : 'TIMESTAMP(6)');
    default:
      return undefined;
  }
}

/** Why the table would give wrong outcomes, or none at all. */
export function problemOf(role: TableRole, table: Table, isMysql: boolean): string | undefined {
  if (role === 'jobLock') return undefined;
  const used = columnNamesOf(role);
  const absent = used.filter((name) => !table.has(name) && `${role}.${name}` !== 'lock.status');
  if (absent.length > 0) return `has no column ${absent.join(', ')}. Bring it up to Seata's layout of 1.4.2 or later`;
  const key = KEYS[role];
  if (key !== undefined && table.keyCharsOf(key) === undefined) return `needs its primary key on ${key}. Add it`;
  if (!table.shape.isTransactional) return 'would not survive a crash intact. Use InnoDB, or a logged table';
  if (role === 'vgroup') return undefined;
  for (const [name, column] of table.shape.columns) {
    if (!used.includes(name) || UNFILLED.includes(`${role}.${name}`)) {
      if (column.needsValue) return `has a column ${name} that must be filled. Give it a default, or allow NULL`;
      continue;
    }
    const better = betterTypeOf(role, name, column, isMysql);
    if (better) return `has ${name} as ${column.type}, which cannot hold its values exactly. Make it ${better}`;
    const least = name === 'row_key' ? ROW_KEY_WIDTH_MIN : CUT_COLUMNS.test(name) ? WIDTH_MIN : 0;
    if ((name === 'row_key' ? column.width : charsOf(column)) < least) {
      return `has a column ${name} of only ${charsOf(column)} characters. Widen it to ${least} or more`;
    }
  }
  return undefined;
}

/** What works, but not as well as it could. */
export function warningsOf({ global, branch, lock }: Partial<Schema>): string[] {
  const warnings: string[] = [];
  if (lock?.column('row_key').repertoire === 'ascii') {
    warnings.push(
      `${lock.name} is not in UTF-8, so a Java TC beside this node and Verdict would not see each other's locks on ` +
        'non-ASCII keys. Convert it to utf8mb4, or do not run both at once',
    );
  }
  const keyChars = lock?.keyCharsOf('row_key') ?? Number.POSITIVE_INFINITY;
  if (lock && keyChars < lock.column('row_key').width) {
    warnings.push(
      `The key of ${lock.name} holds only ${keyChars} characters of row_key, so rows whose keys begin alike wait for ` +
        'each other. Put the key on the whole column',
    );
  }
  const unindexed = (table: Table | undefined, column: string): string[] =>
    table && !table.isIndexedBy(column) ? [`${table.name} has no index on ${column}, which is slow. Add one`] : [];
  return [
    ...warnings,
    ...unindexed(global, 'status'),
    ...unindexed(branch, 'xid'),
    ...(lock?.foundBy === 'row_key' ? unindexed(lock, 'xid') : []),
  ];
}
