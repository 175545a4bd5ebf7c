// Simulated time: one queue of events, run in order, and the clocks that processes see of it.

const START_MS = Date.UTC(2026, 0, 1);

const isBefore = (a, b) => a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);

class Event {
  constructor(atMs, order, action, owner) {
    this.atMs = atMs;
    this.order = order;
    this.action = action;
    this.owner = owner;
  }

  cancel() {
    this.action = undefined;
  }
}

export class Scheduler {
  nowMs = 0;
  events = 0;
  #heap = [];
  #scheduled = 0;

  /** An event with an `owner` is dropped if that process has ended, and held back while it is frozen. */
  after(delayMs, action, owner) {
    const event = new Event(this.nowMs + Math.ceil(Math.max(delayMs, 0)), this.#scheduled++, action, owner);
    const heap = this.#heap;
    let index = heap.length;
    for (; index > 0 && isBefore(event, heap[(index - 1) >> 1]); index = (index - 1) >> 1) {
      heap[index] = heap[(index - 1) >> 1];
    }
    heap[index] = event;
    return event;
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Runs events until `isOver()`. All the promise callbacks that one event sets off run before the next event. */
  run(isOver) {
    return new Promise((resolve, reject) => {
      // A tick that is queued from a microtask runs only when no microtask is left.
      const stepLater = () => process.nextTick(step);
      const step = () => {
        try {
          if (isOver()) return resolve();
          this.#next()();
          Promise.resolve().then(stepLater);
        } catch (error) {
          reject(error);
        }
      };
      Promise.resolve().then(stepLater);
    });
  }

  #next() {
    for (;;) {
      const event = this.#pop();
      const { action, owner } = event;
      if (action === undefined || owner?.isAlive === false) continue;
      this.nowMs = event.atMs;
      this.events++;
      if (owner?.heldBack === undefined) return action;
      owner.heldBack.push(event);
    }
  }

  #pop() {
    const heap = this.#heap;
    if (heap.length === 0) throw new Error('Nothing is left to happen, but the run is not over');
    const first = heap[0];
    const last = heap.pop();
    if (last === first) return first;
    let index = 0;
    for (let child = 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[index] = heap[child];
      index = child;
    }
    heap[index] = last;
    return first;
  }
}

/** The `Clock` of one process. Once the process has ended, nothing that it waits for ever happens. */
export class ProcessClock {
  isAlive = true;
  /** The events that fell due while it is frozen. */
  heldBack;

  /** `machine.skewMs` is how wrong the wall clock is. */
  constructor(scheduler, machine = { skewMs: 0 }) {
    this.scheduler = scheduler;
    this.machine = machine;
    this.startedMs = scheduler.nowMs;
  }

  now() {
    return START_MS + this.scheduler.nowMs + this.machine.skewMs;
  }

  elapsed() {
    return this.scheduler.nowMs - this.startedMs;
  }

  after(delayMs, action) {
    return this.scheduler.after(delayMs, action, this);
  }

  defer(action) {
    this.after(0, action);
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  freeze(durationMs) {
    if (this.heldBack) return;
    this.heldBack = [];
    this.scheduler.after(durationMs, () => {
      const events = this.heldBack;
      this.heldBack = undefined;
      for (const event of events) this.defer(() => event.action?.());
    });
  }
}
