// The operations that wait for a flush, and which of them may go in the next. Several flushes run at once, so an
// operation waits for every earlier one on the same transaction or row, unless the two share a flush.

import { ITEMS_PER_STATEMENT } from '../statements.js';
import { changesHeldRows, type Operation, onlyReads, rowsOf, weigh } from './operations.js';

/** So that the xids of a flush fit one statement. */
const OPERATIONS_MAX = ITEMS_PER_STATEMENT;
const WEIGHT_MAX = 1_500_000;

export class Pending {
  /** What it must have to itself while it is in a flush: its xid, and the keys of its rows. */
  claims: readonly string[] = [];
  readonly weight: number;
  /** It shares no flush, because it is huge or may be what holds others up. */
  isAlone: boolean;
  /** Somebody else was holding one of its rows. Only one such operation is tried at a time. */
  isHeld = false;
  /** Attempts that failed, and those of them in which the connection was lost. */
  failures = 0;
  outages = 0;
  /** Elapsed times. */
  notBeforeMs = 0;
  troubledSinceMs: number | undefined;

  constructor(
    readonly operation: Operation,
    readonly place: number,
    readonly submittedMs: number,
    readonly resolve: (result: never) => void,
    readonly reject: (error: unknown) => void,
  ) {
    this.weight = weigh(operation);
    this.isAlone = this.weight > WEIGHT_MAX;
  }
}

/** Whether a read can run in a flush of its own, which takes no locks, without passing or being passed by `writes`. */
function independentOf(writes: readonly Pending[]): (read: Pending) => boolean {
  const xids = new Set(writes.map(({ operation }) => operation.xid));
  const changeRows = writes.some(({ operation }) => changesHeldRows(operation) || rowsOf(operation).length > 0);
  return ({ operation }) =>
    onlyReads(operation) && (operation.kind === 'holders' ? !changeRows : !xids.has(operation.xid));
}

export class WaitingLine {
  /** In the order of the calls on each transaction and row. Its callers bound it: the request pool, and one operation or so per live transaction. */
  private waiting: Pending[] = [];
  /** How many operations in flushes have each claim. */
  private readonly claimed = new Map<string, number>();
  private heldInFlush = 0;
  /** After `take`: when the next operation that is resting will be ready. */
  wakeAtMs = Number.POSITIVE_INFINITY;

  /** `rowKeysOf` gives the rows that a transaction is expected to hold, so that their next holder waits for its commit. */
  constructor(private readonly rowKeysOf: (xid: string) => ReadonlySet<string>) {}

  get all(): readonly Pending[] {
    return this.waiting;
  }

  add(pending: Pending): void {
    this.waiting.push(pending);
  }

  /** The next batch, in order. It may be empty. */
  take(nowMs: number): Pending[] {
    let batch = this.ready(nowMs);
    const writes = batch.filter(({ operation }) => !onlyReads(operation));
    if (writes.length > 0 && writes.length < batch.length) {
      const isIndependent = independentOf(writes);
      const wantsReads = isIndependent(batch[0] as Pending);
      batch = batch.filter((pending) => isIndependent(pending) === wantsReads);
    }
    if (batch.length === 0) return batch;
    const taken = batch.length === this.waiting.length ? undefined : new Set(batch);
    this.waiting = taken ? this.waiting.filter((pending) => !taken.has(pending)) : [];
    for (const { claims, isHeld } of batch) {
      for (const claim of claims) this.claimed.set(claim, (this.claimed.get(claim) ?? 0) + 1);
      if (isHeld) this.heldInFlush++;
    }
    return batch;
  }

  /** An operation has left its flush, one way or another. */
  release({ claims, isHeld }: Pending): void {
    for (const claim of claims) {
      const count = this.claimed.get(claim) as number;
      if (count === 1) this.claimed.delete(claim);
      else this.claimed.set(claim, count - 1);
    }
    if (isHeld) this.heldInFlush--;
  }

  /** Puts released operations back in their places. */
  putBack(operations: readonly Pending[]): void {
    this.waiting = [...operations, ...this.waiting].sort((a, b) => a.place - b.place);
  }

  /** Removes those that `isDropped` picks. */
  drop(isDropped: (pending: Pending) => boolean): void {
    this.waiting = this.waiting.filter((pending) => !isDropped(pending));
  }

  private ready(nowMs: number): Pending[] {
    const batch: Pending[] = [];
    const passedOver = new Set<string>();
    const isTaken = (claim: string): boolean => this.claimed.has(claim) || passedOver.has(claim);
    let weight = 0;
    this.wakeAtMs = Number.POSITIVE_INFINITY;
    for (const pending of this.waiting) {
      const { operation, isAlone, notBeforeMs } = pending;
      if (pending.claims.length === 0 || changesHeldRows(operation)) pending.claims = this.claimsOf(operation);
      const hasRoom = batch.length === 0 || (!isAlone && weight + pending.weight <= WEIGHT_MAX);
      const hasTurn = notBeforeMs <= nowMs && !(pending.isHeld && this.heldInFlush > 0);
      if (hasRoom && hasTurn && !pending.claims.some(isTaken)) {
        weight += pending.weight;
        if (batch.push(pending) === OPERATIONS_MAX || isAlone) break;
        continue;
      }
      if (notBeforeMs > nowMs) this.wakeAtMs = Math.min(this.wakeAtMs, notBeforeMs);
      // Refusing a branch is always safe, so those that want a held transaction's rows need not wait for it.
      for (const claim of pending.isHeld ? pending.claims.slice(0, 1) : pending.claims) passedOver.add(claim);
    }
    return batch;
  }

  private claimsOf(operation: Operation): string[] {
    const { xid } = operation;
    const claims = xid === undefined ? [] : [xid];
    for (const { key } of rowsOf(operation)) claims.push(key);
    if (xid !== undefined && changesHeldRows(operation)) for (const key of this.rowKeysOf(xid)) claims.push(key);
    return claims;
  }
}
