/** One database row that an AT branch locks. */
export interface Row {
  /** `<resourceId>^^^<table>^^^<pk>`, exactly as Seata writes it. */
  readonly key: string;
  readonly resourceId: string;
  readonly table: string;
  readonly pk: string;
}

export const KEY_SEPARATOR = '^^^';

export const rowOf = (resourceId: string, table: string, pk: string): Row => ({
  key: resourceId + KEY_SEPARATOR + table + KEY_SEPARATOR + pk,
  resourceId,
  table,
  pk,
});

/**
 * The rows of a lock key, `table:pk,pk;table:pk`. A row may appear more than once.
 * Clients do not escape `;` inside a key, so a group may be malformed. Seata stops there; we skip only that group.
 */
export function parseRows(resourceId: string, lockKey: string): Row[] {
  const rows: Row[] = [];
  if (lockKey === '') return rows;
  for (const group of lockKey.includes(';') ? lockKey.split(';') : [lockKey]) {
    const colon = group.indexOf(':');
    if (colon < 0) continue;
    const table = group.slice(0, colon);
    // One prefix for the group's keys: V8 joins strings without copying them.
    const prefix = rowOf(resourceId, table, '').key;
    for (let start = colon + 1; start < group.length; ) {
      const comma = group.indexOf(',', start);
      const pk = group.slice(start, comma < 0 ? undefined : comma);
      if (pk.trim() !== '') rows.push({ key: prefix + pk, resourceId, table, pk });
      start += pk.length + 1;
    }
  }
  return rows;
}

/** A lock key for the same rows, less those whose keys are in `dropped`. */
export function lockKeyWithout(resourceId: string, lockKey: string, dropped: ReadonlySet<string>): string {
  const groups = lockKey.split(';').flatMap((group) => {
    const kept = parseRows(resourceId, group).filter(({ key }) => !dropped.has(key));
    return kept[0] ? `${kept[0].table}:${kept.map(({ pk }) => pk).join()}` : [];
  });
  return groups.join(';');
}

/** An upper bound on the size of a lock key's rows, found without building them. */
export function measureRows(resourceId: string, lockKey: string): { rows: number; groups: number; keyChars: number } {
  let rows = 0;
  let groups = 0;
  let keyChars = 0;
  let groupStart = 0;
  let tableChars = -1;
  for (let at = 0; at < lockKey.length; at++) {
    const char = lockKey[at];
    if (char === ';') {
      groupStart = at + 1;
      tableChars = -1;
    } else if (tableChars < 0 ? char === ':' : char === ',') {
      if (tableChars < 0) {
        tableChars = at - groupStart;
        groups++;
      }
      rows++;
      keyChars += resourceId.length + tableChars + 6;
    }
  }
  return { rows, groups, keyChars: keyChars + lockKey.length };
}
