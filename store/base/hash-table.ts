// A hash table for keys that come and go by the ten thousand a second. With such keys a built-in Map keeps replacing
// its storage, and the old copies stay alive until a full garbage collection. That cost a sixth of a transaction's CPU.

interface Node<Value> {
  readonly key: string;
  readonly hash: number;
  value: Value | undefined;
  inSlot: Node<Value> | undefined;
  older: Node<Value> | undefined;
  newer: Node<Value> | undefined;
}

const SLOTS_MIN = 16;

export const HASH_SEED = (Math.random() * 2 ** 30) | 0;

/** FNV-1a over `text` from `start` on. Folding two texts in turn gives the same as folding them joined. */
export function foldText(text: string, folded = HASH_SEED, start = 0): number {
  let mixed = folded;
  for (let at = start; at < text.length; at++) mixed = Math.imul(mixed ^ text.charCodeAt(at), 0x01000193);
  return mixed;
}

/** Ends a fold with `text`. Thirty bits, which V8 keeps unboxed. */
export function hashText(text: string, folded = HASH_SEED, start = 0): number {
  const mixed = foldText(text, folded, start);
  return (mixed ^ (mixed >>> 15)) & (2 ** 30 - 1);
}

/** Values by text, in insertion order. The caller supplies each key's hash. */
export class HashTable<Value> {
  size = 0;
  private slots = new Array<Node<Value> | undefined>(SLOTS_MIN).fill(undefined);
  private oldest: Node<Value> | undefined;
  private newest: Node<Value> | undefined;

  find(key: string, hash: number): Value | undefined {
    return this.nodeOf(key, hash)?.value;
  }

  put(key: string, hash: number, value: Value): void {
    const known = this.nodeOf(key, hash);
    if (known) {
      known.value = value;
      return;
    }
    if (this.size++ === this.slots.length) this.resize(this.slots.length * 2);
    const node: Node<Value> = { key, hash, value, inSlot: undefined, older: this.newest, newer: undefined };
    if (this.newest) this.newest.newer = node;
    else this.oldest = node;
    this.newest = node;
    this.place(node);
  }

  remove(key: string, hash: number): boolean {
    const node = this.nodeOf(key, hash);
    if (node === undefined) return false;
    const slot = hash & (this.slots.length - 1);
    let before = this.slots[slot] as Node<Value>;
    if (before === node) {
      this.slots[slot] = node.inSlot;
    } else {
      while (before.inSlot !== node) before = before.inSlot as Node<Value>;
      before.inSlot = node.inSlot;
    }
    if (node.older) node.older.newer = node.newer;
    else this.oldest = node.newer;
    if (node.newer) node.newer.older = node.older;
    else this.newest = node.older;
    // A removed node may wait long for the garbage collector, and must not keep others alive meanwhile.
    node.value = node.inSlot = node.older = node.newer = undefined;
    if (--this.size < this.slots.length / 64 && this.slots.length > 1024) this.resize(this.slots.length / 8);
    return true;
  }

  /** A copy, so the table may change while the caller goes through it. */
  values(): Value[] {
    const values: Value[] = [];
    for (let node = this.oldest; node; node = node.newer) values.push(node.value as Value);
    return values;
  }

  private nodeOf(key: string, hash: number): Node<Value> | undefined {
    let node = this.slots[hash & (this.slots.length - 1)];
    while (node !== undefined && !(node.hash === hash && node.key === key)) node = node.inSlot;
    return node;
  }

  private place(node: Node<Value>): void {
    const slot = node.hash & (this.slots.length - 1);
    node.inSlot = this.slots[slot];
    this.slots[slot] = node;
  }

  private resize(slots: number): void {
    this.slots = new Array<Node<Value> | undefined>(slots).fill(undefined);
    for (let node = this.oldest; node; node = node.newer) this.place(node);
  }
}

/** Ids count up, so an xid's last digits tell it from all that are live with it. */
const hashXid = (xid: string): number => hashText(xid, HASH_SEED, Math.max(xid.length - 8, 0));

/** As much of `Map` as is needed for values by xid. */
export class XidMap<Value> extends HashTable<Value> {
  get(xid: string): Value | undefined {
    return this.find(xid, hashXid(xid));
  }

  has(xid: string): boolean {
    return this.get(xid) !== undefined;
  }

  set(xid: string, value: Value): void {
    this.put(xid, hashXid(xid), value);
  }

  delete(xid: string): boolean {
    return this.remove(xid, hashXid(xid));
  }
}
