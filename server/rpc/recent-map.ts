/** A map that keeps at least the `sizeMax / 2` keys that were set last, and never more than `sizeMax`. */
export class RecentMap<Key, Value> {
  private newer = new Map<Key, Value>();
  private older = new Map<Key, Value>();

  constructor(private readonly sizeMax: number) {}

  get size(): number {
    return this.newer.size + this.older.size;
  }

  get(key: Key): Value | undefined {
    return this.newer.get(key) ?? this.older.get(key);
  }

  set(key: Key, value: Value): void {
    this.delete(key);
    if (this.newer.size >= this.sizeMax / 2) [this.older, this.newer] = [this.newer, new Map()];
    this.newer.set(key, value);
  }

  delete(key: Key): void {
    if (!this.newer.delete(key)) this.older.delete(key);
  }

  keys(): Key[] {
    return [...this.older.keys(), ...this.newer.keys()];
  }
}
