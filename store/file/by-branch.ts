/** Up to here a search of the list is quicker, and takes less memory, than a `Map`. */
const LISTED_MAX = 16;

/** Items by branch id, in the order in which they were added. Most transactions have two, and some have thousands. */
export class ByBranch<Item extends { readonly branchId: bigint }> {
  private items: Item[] | Map<bigint, Item> = [];

  get(branchId: bigint): Item | undefined {
    const { items } = this;
    if (!Array.isArray(items)) return items.get(branchId);
    for (const item of items) if (item.branchId === branchId) return item;
    return undefined;
  }

  /** There must be none of its id yet. */
  add(item: Item): void {
    const { items } = this;
    if (!Array.isArray(items)) items.set(item.branchId, item);
    else if (items.push(item) > LISTED_MAX) this.items = new Map(items.map((one) => [one.branchId, one]));
  }

  replace(old: Item, item: Item): void {
    const { items } = this;
    if (Array.isArray(items)) items[items.indexOf(old)] = item;
    else items.set(old.branchId, item);
  }

  /** Returns what it removed. */
  remove(branchId: bigint): Item | undefined {
    const { items } = this;
    const item = this.get(branchId);
    if (!Array.isArray(items)) items.delete(branchId);
    else if (item) items.splice(items.indexOf(item), 1);
    return item;
  }

  /** A copy. */
  values(): Item[] {
    const { items } = this;
    return Array.isArray(items) ? items.slice() : [...items.values()];
  }
}
