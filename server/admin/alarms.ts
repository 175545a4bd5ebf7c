import type { EventEmitter } from 'node:events';
import { maskSecrets } from '../../store/base/secrets.js';
import type { StoreEvents } from '../../store/contract.js';
import type { Alarm } from './api/views.js';

const KEPT = 3;
const DETAIL_CHARS_MAX = 500;

/** The store's alarms. It listens from before the store opens, since that is when some are raised. */
export class Alarms {
  count = 0;
  /** Oldest first. */
  readonly recent: Alarm[] = [];
  private readonly listeners: ((alarm: Alarm) => void)[] = [];

  constructor(events: EventEmitter<StoreEvents>, node: string) {
    events.on('alarm', (message, fields) => {
      const pairs = Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`));
      const alarm = {
        node,
        atMs: Date.now(),
        message,
        detail: maskSecrets(pairs.join(' ')).slice(0, DETAIL_CHARS_MAX),
      };
      this.count++;
      if (this.recent.push(alarm) > KEPT) this.recent.shift();
      for (const listener of this.listeners) listener(alarm);
    });
  }

  /** Also tells of those that came before. */
  listen(listener: (alarm: Alarm) => void): void {
    this.listeners.push(listener);
    for (const alarm of this.recent) listener(alarm);
  }
}
