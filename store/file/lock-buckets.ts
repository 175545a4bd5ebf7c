import { foldText, hashText } from '../base/hash-table.js';
import { KEY_SEPARATOR, type Row, rowOf } from '../rows.js';

const BUCKET_BITS = 8;
const SLOTS_MIN = 8;

/** One held row. It does not keep the row's key, which would double its size. */
export interface Lock<Holder> extends Omit<Row, 'key'> {
  readonly hash: number;
  holder: Holder;
  nextInSlot: Lock<Holder> | undefined;
}

interface Bucket<Holder> {
  size: number;
  slots: (Lock<Holder> | undefined)[];
}

export const rowOfLock = ({ resourceId, table, pk }: Omit<Row, 'key'>): Row => rowOf(resourceId, table, pk);

/** Rows are the same if their keys are, as in Seata. Only a name with the separator in it needs the key built. */
const isOn = (lock: Omit<Row, 'key'>, row: Row): boolean =>
  (lock.pk === row.pk && lock.table === row.table && lock.resourceId === row.resourceId) ||
  rowOfLock(lock).key === row.key;

/** The start of a row's key, without building it. */
const foldPrefix = (resourceId: string, table: string): number =>
  foldText(KEY_SEPARATOR, foldText(table, foldText(KEY_SEPARATOR, foldText(resourceId))));

const emptySlots = (count: number): undefined[] => new Array<undefined>(count).fill(undefined);

function place<Holder>({ slots }: Bucket<Holder>, lock: Lock<Holder>): void {
  const slot = lock.hash & (slots.length - 1);
  lock.nextInSlot = slots[slot];
  slots[slot] = lock;
}

function resize<Holder>(bucket: Bucket<Holder>, count: number): void {
  const { slots } = bucket;
  bucket.slots = emptySlots(count);
  for (let lock of slots) {
    while (lock !== undefined) {
      const next = lock.nextInSlot;
      place(bucket, lock);
      lock = next;
    }
  }
}

/** Who holds each row: a hash table in many buckets, so that none grows large enough for its rehash to stall requests. */
export class LockBuckets<Holder> {
  private readonly buckets = Array.from(
    { length: 2 ** BUCKET_BITS },
    (): Bucket<Holder> => ({ size: 0, slots: emptySlots(SLOTS_MIN) }),
  );
  // Rows come in runs of one table, so only the end of each key, its primary key, needs hashing.
  private last = { resourceId: '', table: '', folded: foldPrefix('', '') };

  find(row: Row): Lock<Holder> | undefined {
    const hash = this.hashOf(row);
    const { slots } = this.bucketOf(hash);
    let lock = slots[hash & (slots.length - 1)];
    while (lock !== undefined && !(lock.hash === hash && isOn(lock, row))) lock = lock.nextInSlot;
    return lock;
  }

  /** The row must be free. */
  add(row: Row, holder: Holder): Lock<Holder> {
    const { resourceId, table, pk } = row;
    const lock: Lock<Holder> = { resourceId, table, pk, hash: this.hashOf(row), holder, nextInSlot: undefined };
    const bucket = this.bucketOf(lock.hash);
    if (bucket.size++ === bucket.slots.length) resize(bucket, bucket.slots.length * 2);
    place(bucket, lock);
    return lock;
  }

  remove(lock: Lock<Holder>): void {
    const bucket = this.bucketOf(lock.hash);
    const { slots } = bucket;
    const slot = lock.hash & (slots.length - 1);
    let before = slots[slot] as Lock<Holder>;
    if (before === lock) {
      slots[slot] = lock.nextInSlot;
    } else {
      while (before.nextInSlot !== lock) before = before.nextInSlot as Lock<Holder>;
      before.nextInSlot = lock.nextInSlot;
    }
    lock.nextInSlot = undefined;
    if (--bucket.size < slots.length / 64 && slots.length > 64) resize(bucket, slots.length / 8);
  }

  private hashOf({ resourceId, table, pk }: Row): number {
    if (table !== this.last.table || resourceId !== this.last.resourceId) {
      this.last = { resourceId, table, folded: foldPrefix(resourceId, table) };
    }
    return hashText(pk, this.last.folded);
  }

  /** The hash's high bits choose the bucket, because its low bits choose the slot within it. */
  private bucketOf(hash: number): Bucket<Holder> {
    return this.buckets[hash >>> (30 - BUCKET_BITS)] as Bucket<Holder>;
  }
}
