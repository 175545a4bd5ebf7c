// What the stores and the core need from their surroundings. Tests and the simulator pass in their own.

export interface Timer {
  cancel(): void;
}

export interface Clock {
  /** Wall-clock time in ms since the epoch. It may jump either way. */
  now(): number;
  /** Ms since an arbitrary start. It never jumps. */
  elapsed(): number;
  /** Runs `action` once `delayMs` of elapsed time has passed. */
  after(delayMs: number, action: () => void): Timer;
  /** Runs `action` once the input that has already arrived is handled. */
  defer(action: () => void): void;
}

const TIMER_MS_MAX = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  elapsed: () => performance.now(),
  after(delayMs, action) {
    const timeout = setTimeout(action, Math.min(Math.ceil(delayMs), TIMER_MS_MAX));
    return { cancel: () => clearTimeout(timeout) };
  },
  defer: (action) => void setImmediate(action),
};

export type LogFields = Readonly<Record<string, string | number | boolean | bigint | undefined>>;

/** A message is fixed text of ours. Anything that came from a client goes in `fields`, which are escaped. */
export interface Log {
  debug(message: string, fields?: LogFields): void;
  info(message: string, fields?: LogFields): void;
  warn(message: string, fields?: LogFields): void;
  error(message: string, fields?: LogFields): void;
  /** A warning that can repeat without end: a few lines per message and period, and a count of the rest. */
  summarise(message: string, fields?: LogFields): void;
}

export const causeOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
