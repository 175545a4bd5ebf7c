import { foldText, HashTable, hashText } from '../base/hash-table.js';
import { KEY_SEPARATOR, type Row } from '../rows.js';

const BUCKET_BITS = 8;

/** The start of a row's key, without building it. */
const foldPrefix = (resourceId: string, table: string): number =>
  foldText(KEY_SEPARATOR, foldText(table, foldText(KEY_SEPARATOR, foldText(resourceId))));

/** Who holds each row. Striped by row hash, so that no one table grows large enough for its rehash to stall requests. */
export class LockBuckets<Holder> {
  private readonly buckets = Array.from({ length: 2 ** BUCKET_BITS }, () => new HashTable<Holder>());
  // Rows come in runs of one table, so only the end of each key, its primary key, needs hashing.
  private last = { resourceId: '', table: '', folded: foldPrefix('', '') };

  get(row: Row): Holder | undefined {
    const hash = this.hashOf(row);
    return this.bucketOf(hash).find(row.key, hash);
  }

  /** If the row has a holder already, that one stays and is returned. */
  set(row: Row, holder: Holder): Holder | undefined {
    const hash = this.hashOf(row);
    return this.bucketOf(hash).putIfAbsent(row.key, hash, holder);
  }

  /** Returns the holder that the row had. */
  delete(row: Row): Holder | undefined {
    const hash = this.hashOf(row);
    return this.bucketOf(hash).remove(row.key, hash);
  }

  private hashOf({ resourceId, table, pk }: Row): number {
    if (table !== this.last.table || resourceId !== this.last.resourceId) {
      this.last = { resourceId, table, folded: foldPrefix(resourceId, table) };
    }
    return hashText(pk, this.last.folded);
  }

  /** By the high bits, since a table goes by the low ones. */
  private bucketOf(hash: number): HashTable<Holder> {
    return this.buckets[hash >>> (30 - BUCKET_BITS)] as HashTable<Holder>;
  }
}
