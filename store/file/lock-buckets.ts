import { HashTable, hashText } from '../base/hash-table.js';
import type { Row } from '../rows.js';

const BUCKET_BITS = 8;

/** Who holds each row. Striped by row hash, so that no one table grows large enough for its rehash to stall requests. */
export class LockBuckets<Holder> {
  private readonly buckets = Array.from({ length: 2 ** BUCKET_BITS }, () => new HashTable<Holder>());
  // Rows come in runs of one table, so only their primary keys need hashing.
  private last = { resourceId: '', table: '', hash: hashText('', hashText('')) };

  get(row: Row): Holder | undefined {
    const hash = this.hashOf(row);
    return this.bucketOf(hash).find(row.key, hash);
  }

  set(row: Row, holder: Holder): void {
    const hash = this.hashOf(row);
    this.bucketOf(hash).put(row.key, hash, holder);
  }

  delete(row: Row): void {
    const hash = this.hashOf(row);
    this.bucketOf(hash).remove(row.key, hash);
  }

  private hashOf({ resourceId, table, pk }: Row): number {
    if (table !== this.last.table || resourceId !== this.last.resourceId) {
      this.last = { resourceId, table, hash: hashText(table, hashText(resourceId)) };
    }
    return hashText(pk, this.last.hash);
  }

  /** By the high bits, since a table goes by the low ones. */
  private bucketOf(hash: number): HashTable<Holder> {
    return this.buckets[hash >>> (30 - BUCKET_BITS)] as HashTable<Holder>;
  }
}
