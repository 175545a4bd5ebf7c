// Statements are text with quoted values, so that many can share a round trip.

export type Cell = string | number | Buffer | null;
export type Rows = readonly (readonly Cell[])[];

/** Resolves with one result per statement. Nothing runs after a statement that fails. */
export type Send = (statements: readonly string[]) => Promise<Rows[]>;
export type Ask = (statement: string) => Promise<Rows>;

export const textOf = (cell: Cell | undefined): string => (cell === null || cell === undefined ? '' : `${cell}`);

export const askThrough =
  (send: Send): Ask =>
  async (statement) =>
    (await send([statement]))[0] ?? [];

/** Under the 1,000 from which MariaDB turns an IN list into a join. */
export const ITEMS_PER_STATEMENT = 900;
export const STATEMENT_CHARS = 256 * 1024;

/** The items in order, in parts that each fit one statement or round trip. A part has at least one item. */
export function inParts(items: readonly string[], itemsMax = ITEMS_PER_STATEMENT): (readonly string[])[] {
  const parts: (readonly string[])[] = [];
  for (let start = 0; start < items.length; ) {
    let end = start;
    for (let chars = 0; end < items.length && end - start < itemsMax; end++) {
      chars += (items[end] as string).length;
      if (chars > STATEMENT_CHARS && end > start) break;
    }
    parts.push(end - start === items.length ? items : items.slice(start, end));
    start = end;
  }
  return parts;
}

/** Statements of the form `head` + some of the items + `tail`, until all are used. None if there are no items. */
export const listed = (head: string, items: readonly string[], tail = ''): string[] =>
  inParts(items).map((part) => `${head}${part.join()}${tail}`);

/** Sends groups of statements together, and returns the rows of each group. */
export async function sendGroups(send: Send, groups: readonly (readonly string[])[]): Promise<Rows[]> {
  const results = await send(groups.flat());
  let at = 0;
  return groups.map(({ length }) => {
    at += length;
    return length === 1 ? (results[at - 1] as Rows) : results.slice(at - length, at).flat();
  });
}

export function append<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list === undefined) lists.set(key, [item]);
  else list.push(item);
}
