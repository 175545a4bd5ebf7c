/** Why statements did not go through. In every case but `outage`, the server answered and is done with them. */
export type Failure =
  /** A duplicate key or a deadlock: somebody else was first. */
  | 'race'
  /** Somebody else holds a row or a table. */
  | 'lock-wait'
  /** The same, from a server that waited a good while before it said so. */
  | 'long-lock-wait'
  /** A guard found that the tables are not as this node expected. */
  | 'stale'
  /** An index, column or table is not as it was when the schema was read. */
  | 'schema'
  /** A text does not fit its column, which may have been altered since the schema was read. */
  | 'misfit'
  /** It will never work with these values. */
  | 'bad-value'
  /** Any other answer. It may concern one operation, so it is not taken for an outage. */
  | 'declined'
  /** The server takes no writes from this account now, or the connection is lost and the result with it. */
  | 'outage';

/** Every error of a driver is turned into one of these. */
export class SqlFailure extends Error {
  constructor(
    readonly failure: Failure,
    message: string,
    /** The server's or the driver's own name for it. */
    readonly code = '',
  ) {
    super(message);
  }
}

export const failureOf = (error: unknown): Failure => (error instanceof SqlFailure ? error.failure : 'outage');

export const codeOf = (error: unknown): string => `${(error as { code?: unknown } | undefined)?.code ?? ''}`;
