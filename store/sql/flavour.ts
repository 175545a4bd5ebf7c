// What differs between the database families. Statements are text with quoted values, so that many share a trip.

import type { Socket } from 'node:net';
import type { Address, Target } from './jdbc-url.js';
import type { Family } from './tables.js';

export type Cell = string | number | null;
export type Rows = readonly (readonly Cell[])[];

/** One connection. */
export interface Session {
  /** One round trip, with one result per statement. Nothing runs after a statement that fails. */
  send(statements: readonly string[]): Promise<Rows[]>;
  /** Says goodbye to the server. */
  end(): void;
}

export type Purpose = 'flush' | 'query';

/** Why the database turned a statement down. `other` includes every case in which the result is unknown. */
export type Failure = 'race' | 'lock-wait' | 'bad-value' | 'no-tls' | 'other';

/** An error of our own that is handled like one of the database's. */
export class SqlFailure extends Error {
  constructor(
    readonly failure: Failure,
    message: string,
  ) {
    super(message);
  }
}

/** Which characters a column can hold. */
export type Repertoire = 'all' | 'all-but-nul' | 'basic-plane' | 'ascii';

export interface Column {
  /** In characters; infinite if it has no limit or is not text. */
  readonly width: number;
  readonly repertoire: Repertoire;
  /** Digits after the second, in a timestamp. */
  readonly precision: number;
}

export interface TableShape {
  /** By lower-case name. */
  readonly columns: ReadonlyMap<string, Column>;
  /** The name of an index for each column that leads one. */
  readonly indexes: ReadonlyMap<string, string>;
  /** Columns that are a unique key by themselves. */
  readonly unique: ReadonlySet<string>;
  readonly transactional: boolean;
}

export interface Limits {
  readonly lockWaitMs: number;
  /** The server rolls back and hangs up if this node is silent for so long, which frees its database locks. */
  readonly silenceSeconds: number;
}

export type Ask = (statement: string) => Promise<Rows>;

export interface Flavour {
  readonly family: Family;
  /** The session's local time, as Seata's timestamps hold it. */
  readonly now: string;
  readonly nowMicros: string;
  readonly epochMs: string;
  connect(socket: Socket, address: Address, target: Target, purpose: Purpose): Promise<Session>;
  classify(error: unknown): Failure;
  /** Right whichever way the session treats backslashes. */
  quote(text: string): string;
  micros(timestamp: string): string;
  /** A text column of Seata's, in the collation of our tables, so that a comparison can use their index. */
  exact(column: string): string;
  begin(limits: Limits): string[];
  finish(how: 'COMMIT' | 'ROLLBACK'): string[];
  /**
   * Inserts `rows`, each the values of `columns` without parentheses, with `gmt_create` and `gmt_modified` set to now,
   * or to each row's last value if that is what `times` says.
   */
  insertDated(table: string, columns: string, rows: readonly string[], times: 'now' | 'given', tail?: string): string[];
  /** Ends an INSERT: a row whose `key` exists gets `columns` from the new one, or stays as it is if there are none. */
  onDuplicate(key: string, columns?: readonly string[]): string;
  /** A table reference that is read through `index`, even while the table is so small that a scan looks cheaper. */
  through(table: string, index: string | undefined): string;
  deleteFrom(table: string, index: string | undefined): string;
  deleteSome(table: string, condition: string, limit: number): string;
  describe(ask: Ask, table: string): Promise<TableShape | undefined>;
  /** The server's version, and those of its settings that let a crash lose commits. */
  survey(ask: Ask): Promise<{ version: string; risks: string[] }>;
}

export const textOf = (cell: Cell | undefined): string => (cell === null || cell === undefined ? '' : `${cell}`);

/** Sorts rows of index name, first column and "is a unique key by itself" into a table's shape. */
export const indexesOf = (rows: Rows): Pick<TableShape, 'indexes' | 'unique'> => ({
  indexes: new Map(rows.map(([name, column]) => [textOf(column).toLowerCase(), textOf(name)])),
  unique: new Set(rows.flatMap(([, column, unique]) => (Number(unique) ? textOf(column).toLowerCase() : []))),
});

/** Under the 1,000 from which MariaDB turns an IN list into a join. */
const ITEMS_PER_STATEMENT = 900;
export const STATEMENT_CHARS = 256 * 1024;

/** Statements of the form `head` + some of the items + `tail`, until all are used. None if there are no items. */
export function listed(head: string, items: readonly string[], tail = ''): string[] {
  const statements: string[] = [];
  for (let start = 0; start < items.length; ) {
    let end = start;
    for (let chars = 0; end < items.length && end - start < ITEMS_PER_STATEMENT; end++) {
      chars += (items[end] as string).length;
      if (chars > STATEMENT_CHARS && end > start) break;
    }
    statements.push(`${head}${items.slice(start, end).join()}${tail}`);
    start = end;
  }
  return statements;
}
