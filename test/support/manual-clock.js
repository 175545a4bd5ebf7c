import { setImmediate as turn } from 'node:timers/promises';

/** A `Clock` whose time moves only when a test says so. Deferred work runs on the real event loop. */
export class ManualClock {
  wallOffsetMs = Date.UTC(2026, 0, 1);
  #elapsedMs = 0;
  #timers = new Set();

  now() {
    return this.wallOffsetMs + this.#elapsedMs;
  }

  elapsed() {
    return this.#elapsedMs;
  }

  after(delayMs, action) {
    const timer = { atMs: this.#elapsedMs + delayMs, action };
    this.#timers.add(timer);
    return { cancel: () => this.#timers.delete(timer) };
  }

  defer(action) {
    setImmediate(action);
  }

  /** Runs the timers that fall due, in order, letting what each one starts settle before the next. */
  async advance(ms) {
    const endMs = this.#elapsedMs + ms;
    for (;;) {
      for (let turns = 0; turns < 12; turns++) await turn();
      const [first] = [...this.#timers].filter(({ atMs }) => atMs <= endMs).sort((a, b) => a.atMs - b.atMs);
      if (first === undefined) break;
      this.#timers.delete(first);
      this.#elapsedMs = first.atMs;
      first.action();
    }
    this.#elapsedMs = endMs;
  }
}
