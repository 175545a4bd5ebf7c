// What differs between the database families. mysql/ and postgresql/ each implement it, and are loaded on demand.

import type { Socket } from 'node:net';
import type { Address, Target } from './jdbc-url.js';
import type { Column, TableShape } from './schema/shape.js';
import type { Ask, Send } from './statements.js';
import type { Family } from './tables.js';
import type { Tls } from './tls.js';

/** A `flush` session checks for itself that the server takes writes, and a `survey` may be on one that does not. */
export type Purpose = 'flush' | 'query' | 'survey';

/** What a server said of itself when a session began. */
export interface ServerFacts {
  /** Tells it from the other servers of its replication set. */
  readonly identity: string;
  readonly version: string;
  readonly isReadOnly: boolean;
  /**
   * One of several servers that all take writes, as in Galera. They do not share row locks: two transactions conflict
   * only if both change the same row.
   */
  readonly isMultiPrimary: boolean;
  /** False where locks also cover the gaps between rows, so that flushes side by side would get in each other's way. */
  readonly allowsLanes: boolean;
  /** The server hangs up on a session that is silent for much longer. */
  readonly keepAliveMs: number | undefined;
  /** Its settings that let a crash lose commits. */
  readonly risks: readonly string[];
}

/** Whether a server that takes writes is copying another's. */
export interface Replication {
  /** `unknown` if it may be a replica: the account cannot see, or replication is set up but stopped. */
  readonly state: 'none' | 'running' | 'unknown';
  /** It looks like one of two servers that copy each other, either of which may be the active one. */
  readonly isMutual: boolean;
  readonly uptimeMs: number;
}

/** A SELECT of `outputs`, which may be aggregates, over `columns` of the rows that `from` finds. It locks those rows. */
export type LockingSelect = (outputs: string, columns: string, from: string) => string;

/** One connection. */
export interface Session {
  readonly server: ServerFacts;
  /** One round trip, except on Galera. Rejects with a `SqlFailure`. */
  readonly send: Send;
  /**
   * The statements around a transaction that writes. The server ends it if this node is silent for a few seconds
   * (and `extraSeconds` more), so a node that freezes holds no row for long.
   */
  begin(extraSeconds?: number): string[];
  finish(how: 'COMMIT' | 'ROLLBACK', extraSeconds?: number): string[];
  /** Fails soon if somebody else holds one of the rows. */
  readonly selectLocking: LockingSelect;
  /** Passes over such rows. Older servers cannot. */
  readonly selectLockingFree: LockingSelect | undefined;
  /** Says goodbye to the server. */
  end(): void;
}

/** One way to reach one server. */
export interface Dialing {
  readonly target: Target;
  readonly address: Address;
  readonly tls: Tls | undefined;
  readonly purpose: Purpose;
}

/** The `code` of a failed connect that another choice of TLS may cure. */
export const OTHER_TLS = 'OTHER_TLS';

export interface Flavour {
  readonly family: Family;
  /** The session's local time, as Seata's timestamps hold it. */
  readonly now: string;
  readonly nowMicros: string;
  readonly epochMs: string;
  /** Starts a transaction that only reads, and sees all tables at one moment. COMMIT ends it. */
  readonly snapshot: readonly string[];
  /** An expression that fails its statement as an `outage` if the server has been made read-only. */
  readonly failIfReadOnly: string;
  /**
   * An expression that fails its statement as `stale` if `condition` holds. Nothing after it runs, COMMIT included.
   * Give its column a name: MySQL would name it by its text, and the driver compiles a parser for each new name.
   */
  failIf(condition: string): string;
  /** `socket` is not connected yet. */
  connect(socket: Socket, dialing: Dialing): Promise<Session>;
  /** Right whichever way the session treats backslashes. */
  quote(text: string): string;
  micros(timestamp: string): string;
  /** A text of another table, in the collation of `column`, so that the two can be compared through its index. */
  comparable(text: string, column: Column): string;
  /**
   * Inserts `rows`, each the values of `columns` without parentheses, with `gmt_create` and `gmt_modified` set to now,
   * or to each row's last value if that is what `times` says.
   */
  insertDated(table: string, columns: string, rows: readonly string[], times: 'now' | 'given', tail?: string): string[];
  /** Ends an INSERT: a row whose `key` exists gets `columns` from the new one, or stays as it is if there are none. */
  onDuplicate(key: string, columns?: readonly string[]): string;
  /** A table reference that is read through `index`, even while the table is so small that a scan looks cheaper. */
  through(table: string, index: string | undefined): string;
  /** A condition that is false, and fails its statement as `schema` if the index is gone. */
  needsIndex(table: string, index: string): string;
  /** A DELETE that goes through `index`, up to where its condition follows. `otherColumn` is not in that index. */
  deleteWhere(table: string, index: string | undefined, otherColumn: string): string;
  deleteSome(table: string, condition: string, limit: number): string;
  /** Statements, each to be sent alone, that give back the room of deleted rows. */
  vacuum(tables: readonly string[]): string[];

  /**
   * For each table, what goes before its bare name in a statement: the schema where it is, or else would be created.
   * `searchPath` replaces the URL's, and `null` stands for the account's own.
   */
  prefixesOf(send: Send, tables: readonly string[], searchPath?: null): Promise<string[]>;
  /** Nothing for a table that is missing, or hidden from this account. */
  describe(send: Send, tables: readonly string[]): Promise<(TableShape | undefined)[]>;
  /** The tables under these prefixes that are laid out like `global_table`. */
  globalTablesIn(ask: Ask, prefixes: readonly string[]): Promise<string[]>;
  /** Why this account could not create and use the table, if it could not. It changes nothing. */
  whyNotCreatable(ask: Ask, table: string): Promise<string | undefined>;
  /** Statements after which a session has the account's rights as they are now. */
  refreshRights(target: Target): string[];
  replicationOf(ask: Ask, globalTable: string): Promise<Replication>;
}
