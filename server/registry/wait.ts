import type { Clock } from '../../store/base/runtime.js';

/** Resolves when `work` settles or `limitMs` has passed. The work carries on either way. */
export function waitAtMost(clock: Clock, limitMs: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = clock.after(limitMs, resolve);
    const done = (): void => {
      timer.cancel();
      resolve();
    };
    work.then(done, done);
  });
}
