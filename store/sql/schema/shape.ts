// A table as the database describes it.

/** Which characters a column can hold. */
export type Repertoire = 'all' | 'all-but-nul' | 'basic-plane' | 'ascii';

/** `whole` numbers are exact and `real` ones are not. `padded` text comes back longer than it went in. */
export type ColumnKind = 'text' | 'padded' | 'whole' | 'real' | 'time' | 'other';

/** What a text must be like to fit. */
export interface Room {
  /** Infinite if there is no limit. */
  readonly width: number;
  /** Bytes are those of UTF-8. */
  readonly unit: 'characters' | 'bytes';
  readonly repertoire: Repertoire;
}

export interface Column extends Room {
  readonly kind: ColumnKind;
  /** As the database names it. */
  readonly type: string;
  /** Of a number: how many digits it can have. Of a time: how many after the second. */
  readonly digits: number;
  /** Empty unless it is text. */
  readonly charset: string;
  readonly collation: string;
  readonly isNullable: boolean;
  /** An INSERT that leaves it out fails. */
  readonly needsValue: boolean;
  /** It is set to the current time whenever its row changes. */
  readonly updatesItself: boolean;
}

export interface Index {
  readonly name: string;
  /** Its first column, in lower case. */
  readonly column: string;
  /** That column alone is a unique key. */
  readonly isUnique: boolean;
  /** How many characters of that column it holds. */
  readonly prefixChars: number;
  /** False if the server keeps it up but may not read through it. */
  readonly isUsable: boolean;
}

export interface TableShape {
  /** By lower-case name. */
  readonly columns: ReadonlyMap<string, Column>;
  readonly indexes: readonly Index[];
  readonly isTransactional: boolean;
  /** Whether this account may vacuum it. */
  readonly isOwned: boolean;
}
