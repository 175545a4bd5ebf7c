// How a node's operations reach the model of a shared store: in batches, one at a time, each repeated until it is
// answered or its operations have waited too long. The SQL and Redis stores do the same with several batches at once.

const BATCH_MAX = 16;
const RETRY_MS_FIRST = 20;
const RETRY_MS_MAX = 500;
const PATIENCE_MS = 10_000;

export class Batcher {
  #queue = [];
  #running;
  #isClosing = false;

  /** `execute` resolves with one result for each operation. If it rejects, nobody knows what was applied. */
  constructor(execute, clock) {
    this.execute = execute;
    this.clock = clock;
  }

  submit(operation) {
    this.#running ??= this.#run();
    return new Promise((resolve, reject) => this.#queue.push({ operation, resolve, reject }));
  }

  /** Resolves when the queue is empty. From now on a failed batch is not repeated. */
  async drain() {
    this.#isClosing = true;
    await this.#running;
  }

  async #run() {
    const { clock } = this;
    let retryMs = RETRY_MS_FIRST;
    for (;;) {
      await new Promise((go) => clock.defer(go));
      if (this.#queue.length === 0) break;
      const batch = this.#queue.slice(0, BATCH_MAX);
      const startedMs = clock.elapsed();
      let results;
      try {
        results = await this.execute(batch.map(({ operation }) => operation));
      } catch (error) {
        this.#dropOverdue(error, startedMs);
        if (!this.#isClosing) await new Promise((go) => clock.after(retryMs, go));
        retryMs = Math.min(retryMs * 2, RETRY_MS_MAX);
        continue;
      }
      retryMs = RETRY_MS_FIRST;
      this.#queue = this.#queue.slice(batch.length);
      for (const [at, { resolve, reject }] of batch.entries())
        (results[at] instanceof Error ? reject : resolve)(results[at]);
    }
    this.#running = undefined;
  }

  #dropOverdue(error, failedSinceMs) {
    const nowMs = this.clock.elapsed();
    this.#queue = this.#queue.filter((pending) => {
      pending.troubledSinceMs ??= failedSinceMs;
      const isOverdue = this.#isClosing || nowMs - pending.troubledSinceMs >= PATIENCE_MS;
      if (isOverdue) pending.reject(error);
      return !isOverdue;
    });
  }
}
