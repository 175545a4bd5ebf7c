// Group commit over several connections, and what happens to a batch that fails: one problem stays one problem.

import { causeOf, type Timer } from '../../base/runtime.js';
import { type StoreContext, StoreRefusal } from '../../contract.js';
import { failureOf } from '../failure.js';
import type { Catalog } from '../schema/catalog.js';
import type { Connection } from '../servers/connection.js';
import { CleanUp } from './clean-up.js';
import { BUSY, type Flusher } from './flusher.js';
import { isCleanUp, type Operation } from './operations.js';
import { Pending, WaitingLine } from './waiting-line.js';

export const LANES_MAX = 4;
/**
 * Another flush starts once as many operations wait as are under way, which keeps batches large: smaller ones cost
 * the database more than they save in waiting. With no more than these under way, none waits.
 */
const FEW_OPERATIONS = 2;
/** Nor does one wait behind a flush that has taken this long. */
const SLOW_FLUSH_MS = 50;
/** After the database has turned down another connection. */
const OPEN_AGAIN_MS = 10_000;

const TRIES_TOGETHER = 3;
const TRIES_ALONE = 8;
const TRIES_WHILE_BUSY = 5;
const RETRY_MS = 4;
const REST_MS_FIRST = 10;
const REST_MS_MAX = 500;
/** Below the 15 s that an RM waits for us, and long enough to ride out a failover or a quick restart. */
const OUTAGE_PATIENCE_MS = 10_000;
/** Longer than a frozen peer can hold a row. */
const HELD_PATIENCE_MS = 7000;
const HELD_XIDS_MAX = 1000;

interface Lane {
  readonly connection: Connection;
  /** Elapsed time at which its flush began. Absent while it is idle. */
  startedMs: number | undefined;
  operations: number;
}

/** Part of a batch, and how often it has been tried as it is. */
interface Part {
  readonly pending: readonly Pending[];
  readonly tries: number;
}

export class Lanes {
  private readonly lanes: Lane[];
  private readonly line: WaitingLine;
  private readonly cleanUp: CleanUp;
  /** Transactions whose rows somebody else was holding. Their next operations start alone. */
  private readonly heldXids = new Set<string | undefined>();
  private submitted = 0;
  private lanesUsable: number;
  private opensFromMs = 0;
  private isDeferred = false;
  private timer: Timer | undefined;
  private onIdle: (() => void) | undefined;
  private drained: Promise<void> | undefined;

  /** The first connection is open. The others are opened when they are of use, if the database allows it. */
  constructor(
    connections: readonly Connection[],
    private readonly catalog: Catalog,
    private readonly flusher: Flusher,
    private readonly context: StoreContext,
  ) {
    this.lanes = connections.map((connection) => ({ connection, startedMs: undefined, operations: 0 }));
    this.lanesUsable = connections.length;
    this.line = new WaitingLine((xid) => flusher.expectations.rowKeysOf(xid));
    this.cleanUp = new CleanUp(context.clock, (pending) => this.enqueue(pending));
  }

  submit<Result>(operation: Operation): Promise<Result> {
    return new Promise((resolve, reject) => {
      const pending = new Pending(operation, this.submitted++, this.context.clock.elapsed(), resolve, reject);
      if (this.mayWait(operation)) return this.cleanUp.putAside(pending);
      this.cleanUp.enqueueBefore(operation.xid);
      this.enqueue(pending);
    });
  }

  /** Resolves when nothing is waiting or under way. From now on a failed flush is not retried. */
  drain(): Promise<void> {
    this.drained ??= new Promise((resolve) => {
      this.onIdle = resolve;
    });
    this.cleanUp.enqueueAll();
    this.dispatchSoon();
    return this.drained;
  }

  /** Not if it may free rows, since others could be waiting for those. */
  private mayWait(operation: Operation): boolean {
    if (!isCleanUp(operation) || this.drained) return false;
    return operation.kind !== 'finish' || this.flusher.expectations.of(operation.xid)?.image.mayHoldRows === false;
  }

  private enqueue(pending: Pending): void {
    if (this.heldXids.size > 0 && this.heldXids.has(pending.operation.xid)) pending.isAlone = pending.isHeld = true;
    this.line.add(pending);
    this.dispatchSoon();
  }

  /** Once the input that has already arrived is handled, so that all of it can share the flush. */
  private dispatchSoon(): void {
    if (this.isDeferred) return;
    this.isDeferred = true;
    this.context.clock.defer(() => {
      this.isDeferred = false;
      this.dispatch();
    });
  }

  private dispatch(): void {
    const { clock } = this.context;
    const nowMs = clock.elapsed();
    let wakeAtMs = Number.POSITIVE_INFINITY;
    while (this.line.all.length > 0) {
      const worthItAtMs = this.worthFlushingAtMs();
      if (worthItAtMs > nowMs) wakeAtMs = worthItAtMs;
      const lane = worthItAtMs > nowMs ? undefined : this.freeLane(nowMs);
      if (lane === undefined) break;
      const batch = this.line.take(nowMs);
      if (batch.length === 0) {
        wakeAtMs = this.line.wakeAtMs;
        break;
      }
      [lane.startedMs, lane.operations] = [nowMs, batch.length];
      void this.run(lane, batch);
    }
    this.timer?.cancel();
    this.timer = Number.isFinite(wakeAtMs) ? clock.after(wakeAtMs - nowMs, () => this.dispatchSoon()) : undefined;
    if (this.line.all.length === 0 && this.lanes.every(({ startedMs }) => startedMs === undefined)) this.onIdle?.();
  }

  private worthFlushingAtMs(): number {
    const waiting = this.line.all;
    if (this.onIdle) return 0;
    let [underWay, newestMs] = [0, 0];
    for (const { startedMs, operations } of this.lanes) {
      if (startedMs !== undefined) [underWay, newestMs] = [underWay + operations, Math.max(newestMs, startedMs)];
    }
    return underWay <= FEW_OPERATIONS || waiting.length >= underWay ? 0 : newestMs + SLOW_FLUSH_MS;
  }

  private freeLane(nowMs: number): Lane | undefined {
    const idle = this.lanes.filter(({ startedMs }, at) => startedMs === undefined && at < this.lanesUsable);
    const open = idle.find(({ connection }) => connection.isConnected);
    if (open || idle.length === this.lanesUsable) return open ?? idle[0];
    if (idle[0] && nowMs >= this.opensFromMs) void this.open(idle[0]);
    return undefined;
  }

  /** In the background, since a flush under way may well end sooner than a login. */
  private async open({ connection }: Lane): Promise<void> {
    this.opensFromMs = Number.POSITIVE_INFINITY;
    const isOpen = await connection.use(async () => true).catch(() => false);
    this.opensFromMs = this.context.clock.elapsed() + (isOpen ? 0 : OPEN_AGAIN_MS);
    this.dispatchSoon();
  }

  /** Settles each operation of the batch, or puts it back in line. A part that the database turns down is halved. */
  private async run(lane: Lane, batch: readonly Pending[]): Promise<void> {
    const parts: Part[] = [{ pending: batch, tries: 1 }];
    const deferred = new Set<string>();
    const putBack = (operations: readonly Pending[]): void => {
      for (const { claims } of operations) for (const claim of claims) deferred.add(claim);
      this.line.putBack(operations);
      this.dispatchSoon();
    };
    for (let part = parts.pop(); part; part = parts.pop()) {
      const pending = deferred.size === 0 ? part.pending : this.notBehind(part.pending, deferred, putBack);
      if (pending.length > 0) parts.push(...(await this.attempt(lane, { ...part, pending }, putBack)).reverse());
    }
    lane.startedMs = undefined;
    this.dispatchSoon();
  }

  /** What must follow an operation that was put back goes back too. */
  private notBehind(part: readonly Pending[], deferred: Set<string>, putBack: (some: Pending[]) => void): Pending[] {
    return part.filter((pending) => {
      if (!pending.claims.some((claim) => deferred.has(claim))) return true;
      this.line.release(pending);
      putBack([pending]);
      return false;
    });
  }

  /** Resolves with the parts to try next on this lane. */
  private async attempt(lane: Lane, part: Part, putBack: (some: readonly Pending[]) => void): Promise<Part[]> {
    const { clock, onFlush } = this.context;
    const { pending, tries } = part;
    const operations = pending.map(({ operation }) => operation);
    const how = {
      mayGuess: pending.every(({ failures }) => failures === 0),
      merges: pending.length === 1 && tries > 1,
    };
    const startedMs = clock.elapsed();
    let wasSent = false;
    let results: unknown[];
    try {
      results = await this.catalog.withSchema((schema) =>
        lane.connection.use((session) => {
          wasSent = true;
          this.lanesUsable = session.server.allowsLanes ? this.lanes.length : 1;
          return this.flusher.flush(schema, session, operations, how);
        }),
      );
    } catch (error) {
      for (const each of pending) each.failures++;
      return this.recover(part, error, { startedMs, wasSent }, putBack);
    }
    const busy: Pending[] = [];
    for (const [at, each] of pending.entries()) {
      if (each.isHeld) this.heldXids.delete(each.operation.xid);
      if (results[at] === BUSY) busy.push(each);
      else this.settle(each, results[at]);
    }
    if (busy.length > 0) this.restWhileBusy(busy, putBack);
    onFlush(pending.length, clock.elapsed() - startedMs);
    return [];
  }

  /** Most often a peer's flush has the transaction, and will soon be over. */
  private restWhileBusy(pending: readonly Pending[], putBack: (some: readonly Pending[]) => void): void {
    for (const each of pending) {
      this.line.release(each);
      each.isAlone = ++each.failures > TRIES_WHILE_BUSY;
      each.notBeforeMs = this.restUntilMs(each);
    }
    putBack(pending);
  }

  private async recover(
    { pending, tries }: Part,
    error: unknown,
    attempt: { readonly startedMs: number; readonly wasSent: boolean },
    putBack: (some: readonly Pending[]) => void,
  ): Promise<Part[]> {
    const { clock, log } = this.context;
    const failure = failureOf(error);
    const [first] = pending as [Pending];
    const isAlone = pending.length === 1;
    if (failure === 'outage' || failure === 'schema') {
      this.restAfterOutage(pending, error, attempt, putBack);
      return [];
    }
    // Where the server waits before it gives up, each halving would cost the others that wait again.
    if (failure === 'long-lock-wait' && !isAlone) {
      for (const each of pending) this.line.release(Object.assign(each, { isAlone: true }));
      putBack(pending);
      return [];
    }
    const mayPass = failure === 'race' || (failure === 'lock-wait' && !first.isHeld);
    if (mayPass && tries < (isAlone && failure === 'race' ? TRIES_ALONE : TRIES_TOGETHER)) {
      if (tries > 1) await new Promise<void>((go) => clock.after(Math.random() * RETRY_MS * tries, go));
      return [{ pending, tries: tries + 1 }];
    }
    if (!isAlone) {
      const half = pending.length >> 1;
      // The halves of a batch that has had its tries get one each, until an operation stands alone.
      return [pending.slice(0, half), pending.slice(half)].map((some) => ({
        pending: some,
        tries: some.length > 1 ? tries : 1,
      }));
    }
    const isHeld = failure === 'lock-wait' || failure === 'long-lock-wait';
    if (isHeld && !this.onIdle && clock.elapsed() - first.submittedMs < HELD_PATIENCE_MS) {
      this.line.release(first);
      first.isAlone = first.isHeld = true;
      first.notBeforeMs = this.restUntilMs(first);
      if (this.heldXids.size >= HELD_XIDS_MAX) this.heldXids.clear();
      this.heldXids.add(first.operation.xid);
      putBack(pending);
      return [];
    }
    const { kind, xid } = first.operation;
    log.summarise('The database turned down an operation', { kind, xid, cause: causeOf(error) });
    // A refusal says that nothing was applied, which an attempt with an unknown result leaves open.
    const isRefusal = (failure === 'bad-value' || failure === 'misfit') && first.outages === 0;
    this.settle(first, isRefusal ? new StoreRefusal(`the database refused it: ${causeOf(error)}`) : error);
    return [];
  }

  private restAfterOutage(
    pending: readonly Pending[],
    error: unknown,
    { startedMs, wasSent }: { readonly startedMs: number; readonly wasSent: boolean },
    putBack: (some: readonly Pending[]) => void,
  ): void {
    const { clock, log } = this.context;
    log.summarise('The store did not answer; trying again', { cause: causeOf(error) });
    const notBeforeMs = this.restUntilMs(pending[0] as Pending);
    for (const each of pending) {
      this.line.release(each);
      each.notBeforeMs = notBeforeMs;
      // A batch that breaks one connection after another may have an operation in it that does so.
      if (wasSent && ++each.outages > 1) each.isAlone = true;
    }
    putBack(pending);
    const nowMs = clock.elapsed();
    this.line.drop((each) => {
      each.troubledSinceMs ??= Math.max(startedMs, each.submittedMs);
      const isOverdue = this.onIdle !== undefined || nowMs - each.troubledSinceMs >= OUTAGE_PATIENCE_MS;
      if (isOverdue) each.reject(error);
      return isOverdue;
    });
  }

  private restUntilMs({ failures }: Pending): number {
    return this.context.clock.elapsed() + Math.min(REST_MS_FIRST * 2 ** (failures - 1), REST_MS_MAX);
  }

  private settle(pending: Pending, result: unknown): void {
    this.line.release(pending);
    if (result instanceof Error) pending.reject(result);
    else pending.resolve(result as never);
  }
}
