import type { EventEmitter } from 'node:events';
import { GlobalStatus, nameOf } from '../../../codec/enums.js';
import type { LogFields } from '../../../store/base/runtime.js';
import type { CoreEvents } from '../../core/context.js';

/** One line for each transaction that this node finishes, as the Java TC's log has. */
export function logTransactions(
  events: EventEmitter<CoreEvents>,
  now: () => number,
  write: (message: string, fields: LogFields) => void,
): void {
  events.on('finished', ({ xid, applicationId, name, beginTimeMs }, outcome) => {
    const tookMs = Math.max(0, Math.round(now() - beginTimeMs));
    write('A transaction finished', { xid, outcome: nameOf(GlobalStatus, outcome), applicationId, name, tookMs });
  });
}
