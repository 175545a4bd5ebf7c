import type { Row } from '../rows.js';

const BUCKET_COUNT = 256;

function bucketIndex({ table, pk }: Row): number {
  let hash = table.length;
  for (let at = 0; at < pk.length; at++) hash = Math.imul(hash ^ pk.charCodeAt(at), 0x01000193);
  return (hash ^ (hash >>> 16)) & (BUCKET_COUNT - 1);
}

/** Who holds each row. Striped by row hash, so that no one map grows large enough for its rehash to stall requests. */
export class LockBuckets<Holder> {
  private readonly buckets = Array.from({ length: BUCKET_COUNT }, () => new Map<string, Holder>());

  get(row: Row): Holder | undefined {
    return this.bucketOf(row).get(row.key);
  }

  set(row: Row, holder: Holder): void {
    this.bucketOf(row).set(row.key, holder);
  }

  delete(row: Row): void {
    this.bucketOf(row).delete(row.key);
  }

  private bucketOf(row: Row): Map<string, Holder> {
    return this.buckets[bucketIndex(row)] as Map<string, Holder>;
  }
}
