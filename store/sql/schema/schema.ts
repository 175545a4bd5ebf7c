// The tables as this database really has them, and the starts of statements that suit each.

import type { Flavour } from '../flavour.js';
import { inParts } from '../statements.js';
import type { TableRole } from '../tables.js';
import type { Column, TableShape } from './shape.js';

export class Table {
  /** By first column. A unique index wins. */
  private readonly indexNames = new Map<string, string>();

  constructor(
    /** Ready for use in a statement. */
    readonly name: string,
    readonly shape: TableShape,
    private readonly flavour: Flavour,
  ) {
    for (const { column, name, isUnique, isUsable } of shape.indexes) {
      if (isUsable && (isUnique || !this.indexNames.has(column))) this.indexNames.set(column, name);
    }
  }

  has(column: string): boolean {
    return this.shape.columns.has(column);
  }

  column(name: string): Column {
    return this.shape.columns.get(name) as Column;
  }

  isIndexedBy(column: string): boolean {
    return this.indexNames.has(column);
  }

  /** How many characters of a column decide whether two rows have the same key. None if it is not a key. */
  keyCharsOf(column: string): number | undefined {
    const keys = this.shape.indexes.filter((index) => index.column === column && index.isUnique);
    return keys.length === 0 ? undefined : Math.min(...keys.map(({ prefixChars }) => prefixChars));
  }

  /** Ids as values of a column. MySQL would compare text with a number as doubles, which take close ids for equal. */
  ids(column: string, ids: readonly bigint[]): string[] {
    const isNumber = /whole|real/.test(this.column(column).kind);
    return ids.map((id) => (isNumber ? `${id}` : `'${id}'`));
  }

  /** Columns for a SELECT. PostgreSQL fills a CHAR column up with spaces, which a cast removes. */
  outputs(columns: string): string {
    const isPadded = (name: string): boolean => this.shape.columns.get(name)?.kind === 'padded';
    return columns.replace(/\w+/g, (name) => (isPadded(name) ? `${name}::text` : name));
  }

  by(column: string): string {
    return this.flavour.through(this.name, this.indexNames.get(column));
  }

  /** As `Flavour.needsIndex`, for the key on this column. */
  needsKey(column: string): string {
    const key = this.shape.indexes.find((index) => index.column === column && index.isUnique && index.isUsable);
    return key ? this.flavour.needsIndex(this.name, key.name) : '1 = 0';
  }

  /** The start of a statement, up to its list of values. */
  select(columns: string, key: string): string {
    return `SELECT ${columns} FROM ${this.by(key)} WHERE ${key} IN (`;
  }

  update(changes: string, key: string): string {
    return `UPDATE ${this.by(key)} SET ${changes} WHERE ${key} IN (`;
  }

  delete(key: string): string {
    const other = this.has('gmt_modified') ? 'gmt_modified' : ([...this.shape.columns.keys()].at(-1) as string);
    return `${this.flavour.deleteWhere(this.name, this.indexNames.get(key), other)} ${key} IN (`;
  }

  insert(columns: string): string {
    return `INSERT INTO ${this.name} (${columns}) VALUES `;
  }
}

/** `lock_table`, whose layout has changed the most over Seata's releases. */
export class LockTable extends Table {
  /** From release 1.5.0. */
  readonly hasStatus = this.has('status');
  /** How a transaction's locks are found. Only `row_key` is indexed in release 0.9, and `xid` only from 1.5.0. */
  readonly foundBy = (['xid', 'branch_id'] as const).find((column) => this.isIndexedBy(column)) ?? 'row_key';
  private readonly keyChars = this.keyCharsOf('row_key') ?? Number.POSITIVE_INFINITY;

  /** The part of a stored key that the primary key holds. Keys that agree in it are one row to the database. */
  identityOf(key: string): string {
    return key.length <= this.keyChars ? key : [...key].slice(0, this.keyChars).join('');
  }

  /** Conditions, one per statement, that together match the locks with these identities. */
  matching(identities: readonly string[], quote: Flavour['quote']): string[] {
    const [whole, starts]: [string[], string[]] = [[], []];
    for (const identity of identities) {
      if (identity.length < this.keyChars || [...identity].length < this.keyChars) whole.push(quote(identity));
      else starts.push(`row_key LIKE ${quote(`${identity.replace(/[!%_]/g, '!$&')}%`)} ESCAPE '!'`);
    }
    return [
      ...inParts(whole).map((part) => `row_key IN (${part.join()})`),
      ...inParts(starts).map((part) => `(${part.join(' OR ')})`),
    ];
  }
}

export type Schema = Readonly<Record<Exclude<TableRole, 'jobLock' | 'vgroup' | 'lock'>, Table>> & {
  readonly lock: LockTable;
  readonly vgroup?: Table;
  /** The `global_table`s of other clusters, which may share our `lock_table` or the `verdict_*` tables. */
  readonly neighbours: readonly Table[];
  readonly flavour: Flavour;
};

/** A condition: no transaction with this xid is live, here or in a cluster next door. */
export const isGone = ({ global, neighbours, flavour }: Schema, xid: string): string =>
  [global, ...neighbours]
    .map(
      (table) =>
        `NOT EXISTS (SELECT 1 FROM ${table.name} g WHERE g.xid = ${flavour.comparable(xid, table.column('xid'))})`,
    )
    .join(' AND ');
