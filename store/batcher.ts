import { causeOf } from './base/runtime.js';
import type { StoreContext } from './contract.js';

const RETRY_MS_FIRST = 20;
const RETRY_MS_MAX = 500;
/** Below the 15 s that an RM waits for us, and long enough to ride out a failover or a quick restart. */
const PATIENCE_MS = 10_000;

export interface BatchOptions<Operation> {
  readonly operationsMax: number;
  readonly weightMax: number;
  /** Roughly an operation's bytes. A batch takes at least one operation, however heavy. */
  weigh(operation: Operation): number;
  /**
   * Applies the operations in order, and resolves with one result each; an `Error` rejects that operation alone.
   * If it rejects, nobody knows what was applied, and it is called again with those that have not waited too long.
   */
  execute(operations: readonly Operation[]): Promise<readonly unknown[]>;
}

interface Pending<Operation> {
  readonly operation: Operation;
  readonly resolve: (result: never) => void;
  readonly reject: (error: unknown) => void;
  /** Elapsed time of the first failed flush that it had to wait behind. */
  troubledSinceMs: number | undefined;
}

/**
 * Group commit for the shared stores: one flush at a time, shared by all that arrived during the one before.
 * The queue is bounded by its callers: the request pool, and one operation or so per live transaction.
 */
export class Batcher<Operation> {
  private queue: Pending<Operation>[] = [];
  private running: Promise<void> | undefined;
  private closing = false;

  constructor(
    private readonly options: BatchOptions<Operation>,
    private readonly context: Pick<StoreContext, 'clock' | 'log' | 'onFlush'>,
  ) {}

  submit<Result>(operation: Operation): Promise<Result> {
    this.running ??= this.run();
    return new Promise((resolve, reject) =>
      this.queue.push({ operation, resolve, reject, troubledSinceMs: undefined }),
    );
  }

  /** Resolves when the queue is empty. From now on a failed flush is not retried. */
  async drain(): Promise<void> {
    this.closing = true;
    await this.running;
  }

  private async run(): Promise<void> {
    const { clock, log, onFlush } = this.context;
    let retryMs = RETRY_MS_FIRST;
    for (;;) {
      await new Promise<void>((go) => clock.defer(go));
      if (this.queue.length === 0) break;
      const batch = this.queue.slice(0, this.nextBatchSize());
      const startedMs = clock.elapsed();
      let results: readonly unknown[];
      try {
        results = await this.options.execute(batch.map(({ operation }) => operation));
      } catch (error) {
        log.summarise('The store did not answer; trying again', { cause: causeOf(error) });
        this.dropOverdue(error, startedMs);
        if (!this.closing) await new Promise<void>((go) => clock.after(retryMs, go));
        retryMs = Math.min(retryMs * 2, RETRY_MS_MAX);
        continue;
      }
      retryMs = RETRY_MS_FIRST;
      this.queue = this.queue.slice(batch.length);
      onFlush(batch.length, clock.elapsed() - startedMs);
      for (const [index, { resolve, reject }] of batch.entries()) {
        const result = results[index];
        if (result instanceof Error) reject(result);
        else resolve(result as never);
      }
    }
    this.running = undefined;
  }

  private nextBatchSize(): number {
    const { operationsMax, weightMax, weigh } = this.options;
    let size = 0;
    let weight = 0;
    for (const { operation } of this.queue) {
      weight += weigh(operation);
      if (size === operationsMax || (size > 0 && weight > weightMax)) break;
      size++;
    }
    return size;
  }

  private dropOverdue(error: unknown, failedSinceMs: number): void {
    const nowMs = this.context.clock.elapsed();
    this.queue = this.queue.filter((pending) => {
      pending.troubledSinceMs ??= failedSinceMs;
      const overdue = this.closing || nowMs - pending.troubledSinceMs >= PATIENCE_MS;
      if (overdue) pending.reject(error);
      return !overdue;
    });
  }
}
