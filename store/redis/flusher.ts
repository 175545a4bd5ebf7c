// Sends operations to Redis in the order of the calls, many in one call of one script. A flush does not wait for the
// reply to the one before: Redis runs one connection's calls in order, and the fence in lua/flush.lua turns a flush
// away unless the one before it was applied whole.

import type { Redis } from 'ioredis';
import { assert } from '../base/assert.js';
import { causeOf } from '../base/runtime.js';
import { type StoreContext, StoreRefusal } from '../contract.js';
import { type Link, toJson } from './link.js';
import type { Operation } from './operation.js';
import type { Recovery } from './recovery.js';
import type { FlushReply, FlushRequest } from './replies.js';
import { loadScript } from './scripts.js';

/** Redis serves nobody else during a flush, so these keep one to some tens of milliseconds. */
const OPERATIONS_MAX = 1000;
const CHARS_MAX = 256 * 1024;
/** A row costs Redis far more than its text. */
const CHARS_PER_ROW_VALUE = 32;
/** Enough to keep both ends busy. With more, flushes would only get smaller. */
const UNDER_WAY_MAX = 4;
/** Fewer are not worth a flush of their own while more are waiting. */
const SHARE_MIN = 48;
const RETRY_MS_FIRST = 20;
const RETRY_MS_MAX = 500;
/** Below the 15 s that an RM waits for us, and long enough to ride out a failover or a quick restart. */
const PATIENCE_MS = 10_000;
/** Redis drops the connection at a request over its `proto-max-bulk-len`, and the others must not wait behind that. */
const LARGE_SENDS_MAX = 3;

interface Pending {
  readonly operation: Operation;
  readonly chars: number;
  readonly resolve: (result: never) => void;
  readonly reject: (error: unknown) => void;
  wasSent: boolean;
  failures: number;
  /** Elapsed time of the first failure that it had to wait behind. */
  troubledSinceMs: number | undefined;
}

interface Flush {
  readonly batch: readonly Pending[];
  readonly request: FlushRequest;
  readonly json: string;
  readonly sentMs: number;
  reply: string | Error | undefined;
}

function weigh(operation: Operation): number {
  let chars = 0;
  for (const value of operation) {
    if (typeof value === 'string') chars += value.length;
    else if (typeof value === 'object') for (const item of value) chars += item.length + CHARS_PER_ROW_VALUE;
  }
  return chars;
}

function errorOf(cause: string): Error {
  if (cause.startsWith('REFUSED ')) return new StoreRefusal(cause.slice('REFUSED '.length));
  if (cause.includes('WRONGTYPE')) return new StoreRefusal("a key in Redis does not have the type that Seata's has");
  return new Error(cause);
}

/** The queue is bounded by its callers: the request pool, and one operation or so per live transaction. */
export class Flusher {
  /** Why new transactions and branches are refused, if they are. */
  refusal: string | false = false;
  /** Why nothing is being flushed, if it is not. */
  obstacle: string | undefined;
  private readonly script = loadScript('flush');
  private queue: Pending[] = [];
  private underWay: Flush[] = [];
  /** The connection on which this node has rejoined. Flushes go on no other. */
  private connection: Redis | undefined;
  private watched: Redis | undefined;
  private isScheduled = false;
  private isRejoining = false;
  private isClosing = false;
  private retryMs = 0;
  private onIdle: (() => void)[] = [];

  constructor(
    private readonly link: Link,
    private readonly recovery: Recovery,
    private readonly replicas: number,
    private readonly context: StoreContext,
  ) {}

  submit<Result>(operation: Operation): Promise<Result> {
    this.schedule();
    return new Promise((resolve, reject) => {
      const chars = weigh(operation);
      this.queue.push({ operation, chars, resolve, reject, wasSent: false, failures: 0, troubledSinceMs: undefined });
    });
  }

  /** Resolves when nothing is waiting or under way. From now on a failed flush is not retried. */
  drain(): Promise<void> {
    this.isClosing = true;
    this.schedule();
    return new Promise((resolve) => this.onIdle.push(resolve));
  }

  /** Never rejects: a fence that cannot be removed is cleared out later. */
  async close(): Promise<void> {
    await this.drain();
    if (this.connection) await this.recovery.leave(this.connection).catch(() => {});
  }

  private schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    this.context.clock.defer(() => {
      this.isScheduled = false;
      if (!this.isRejoining) this.sendWaiting();
    });
  }

  private sendWaiting(): void {
    const { connection } = this;
    if (connection?.status === 'ready') {
      // With all the work in one flush, Redis and the node would take turns, and each would idle half the time.
      const total = this.underWay.reduce((sum, { batch }) => sum + batch.length, this.queue.length);
      const share = Math.min(Math.max(Math.ceil(total / UNDER_WAY_MAX), SHARE_MIN), OPERATIONS_MAX);
      while (this.queue.length > 0 && this.underWay.length < UNDER_WAY_MAX) {
        this.send(connection, this.takeBatch(share));
      }
    }
    if (this.underWay.length > 0) return;
    if (this.queue.length > 0) void this.rejoin();
    else for (const resolve of this.onIdle.splice(0)) resolve();
  }

  /** At least one operation, however large. */
  private takeBatch(sizeMax: number): Pending[] {
    let [size, total] = [0, 0];
    for (const { chars } of this.queue) {
      total += chars;
      if (size === sizeMax || (size > 0 && total > CHARS_MAX)) break;
      size++;
    }
    return this.queue.splice(0, size);
  }

  private send(connection: Redis, batch: readonly Pending[]): void {
    const { recovery, context } = this;
    const first = recovery.number(batch.length);
    const request: FlushRequest = {
      run: recovery.run,
      first,
      after: this.underWay.length > 0 ? first - 1 : recovery.acknowledged,
      isRepeat: (batch[0] as Pending).wasSent,
      refusal: this.refusal,
      retentionMs: `${context.outcomeRetentionMs}`,
      operations: batch.map(({ operation }) => operation),
    };
    const flush: Flush = { batch, request, json: toJson(request), sentMs: context.clock.elapsed(), reply: undefined };
    this.underWay.push(flush);
    const onReply = (reply: string | Error): void => {
      flush.reply = reply;
      this.takeReplies();
    };
    this.link.send(connection, this.script, flush.json, this.replicas).then(onReply, onReply);
  }

  /** In the order of sending. A flush that was put back in the queue is no longer listed, so its reply is ignored. */
  private takeReplies(): void {
    for (let flush = this.underWay[0]; flush?.reply !== undefined; flush = this.underWay[0]) {
      if (typeof flush.reply === 'string') this.complete(flush, flush.reply);
      else this.fail(flush, flush.reply);
    }
    this.schedule();
  }

  private complete({ batch, request, json, sentMs }: Flush, replyJson: string): void {
    const { clock, log, onFlush } = this.context;
    const { position, results } = JSON.parse(replyJson) as FlushReply;
    assert(request.after === this.recovery.acknowledged, 'flushes are acknowledged in order');
    this.recovery.acknowledge(request.first + results.length - 1, position);
    this.recovery.keep(request.operations, json, replyJson);
    this.underWay.shift();
    this.retryMs = 0;
    if (results.length < batch.length) this.putBack(batch.slice(results.length));
    onFlush(results.length, clock.elapsed() - sentMs);
    for (let at = 0; at < results.length; at++) {
      const { operation, resolve, reject } = batch[at] as Pending;
      const cause = (results[at] as { error?: string }).error;
      if (cause === undefined) {
        resolve(results[at] as never);
        continue;
      }
      log.summarise('Redis turned an operation down', { operation: operation[0], subject: `${operation[1]}`, cause });
      reject(errorOf(cause));
    }
  }

  private fail({ batch, sentMs }: Flush, error: Error): void {
    this.connection = undefined;
    this.putBack([]);
    if (error.message.includes('FENCED')) return;
    const head = batch[0] as Pending;
    if (head.chars > CHARS_MAX && ++head.failures === LARGE_SENDS_MAX) {
      this.queue.shift();
      head.reject(new Error(`Redis does not take so large a request; check its proto-max-bulk-len: ${error.message}`));
    }
    this.noteFailure(error, sentMs);
  }

  /** Queues `unapplied` again, followed by all that is under way. */
  private putBack(unapplied: readonly Pending[]): void {
    const sent = unapplied.concat(...this.underWay.map(({ batch }) => batch));
    for (const pending of sent) pending.wasSent = true;
    this.queue = sent.concat(this.queue);
    this.underWay = [];
  }

  private noteFailure(error: unknown, sinceMs: number): void {
    const { clock, log } = this.context;
    this.obstacle = causeOf(error);
    log.summarise('The store did not answer; trying again', { cause: this.obstacle });
    this.retryMs = Math.min(this.retryMs * 2 || RETRY_MS_FIRST, RETRY_MS_MAX);
    this.queue = this.queue.filter((pending) => {
      pending.troubledSinceMs ??= sinceMs;
      const isOverdue = this.isClosing || clock.elapsed() - pending.troubledSinceMs >= PATIENCE_MS;
      if (isOverdue) pending.reject(error);
      return !isOverdue;
    });
  }

  private async rejoin(): Promise<void> {
    const { clock } = this.context;
    this.isRejoining = true;
    if (this.retryMs > 0 && !this.isClosing) await new Promise<void>((go) => clock.after(this.retryMs, go));
    const startedMs = clock.elapsed();
    this.obstacle ??= 'the nodes are checking that Redis has lost nothing';
    try {
      this.connection = await this.recovery.rejoin(() => this.isClosing);
      this.obstacle = undefined;
      this.watch(this.connection);
    } catch (error) {
      this.noteFailure(error, startedMs);
    }
    this.isRejoining = false;
    this.schedule();
  }

  /** After a failover the other nodes wait for this one, so even an idle node comes back at once. */
  private watch(connection: Redis): void {
    if (this.watched === connection) return;
    this.watched = connection;
    connection.once('end', () => {
      if (!this.isClosing) this.submit(['ping']).catch(() => {});
    });
  }
}
