/** One key and value, as the operator wrote them. */
export interface Entry {
  readonly key: string;
  readonly value: string;
  /** A file and line, a variable or a flag. */
  readonly origin: string;
}

/**
 * What two spellings of one key have in common. Seata has used `store.db.global.table`, `store.db.globalTable`,
 * `global-table` and `STORE_DB_GLOBAL_TABLE`.
 */
export const fold = (key: string): string => key.toLowerCase().replace(/[-_.]/g, '');

/** The same, but it keeps the dots between sections. */
export const dotted = (key: string): string => key.toLowerCase().replace(/[-_]/g, '');

/** "file:line: key", or only the origin where that is the key. */
export const placeOf = ({ key, origin }: Entry): string => (origin.includes(key) ? origin : `${origin}: ${key}`);
