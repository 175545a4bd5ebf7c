import { GlobalStatus } from '../../codec/enums.js';
import { causeOf } from '../../store/base/runtime.js';
import type { CoreContext } from './context.js';
import { ENDED } from './transitions.js';

const DAY_MS = 86_400_000;
/** An RM cuts off by its own clock and time zone, and its database stamped the log by another. */
const MARGIN_DAYS = 1;
/** What an RM makes of 0. */
const RM_DEFAULT_DAYS = 7;
/** The request has 16 bits for it. */
const DAYS_MAX = 32_767;
/** In any other status a rollback is still to come, or may be: a saga can turn back, and an operator can retry. */
const NEEDING_NO_UNDO_LOG: readonly GlobalStatus[] = [GlobalStatus.AsyncCommitting, ...ENDED];

/**
 * Asks RMs to delete old undo logs, but none as young as an unfinished transaction of any node. An AT branch whose
 * undo log is gone answers a rollback with success, and undoes nothing.
 */
export async function purgeUndoLogs({ store, rms, clock, log, options }: CoreContext): Promise<void> {
  try {
    const unfinished = (await store.census()).filter(({ status }) => !NEEDING_NO_UNDO_LOG.includes(status));
    const oldestMs = Math.min(...unfinished.map(({ oldestBeginTimeMs }) => oldestBeginTimeMs));
    const neededDays = Math.min(Math.ceil((clock.now() - oldestMs) / DAY_MS) + MARGIN_DAYS, DAYS_MAX);
    const mustKeepLonger = neededDays > (options.undoLogSaveDays || RM_DEFAULT_DAYS);
    if (mustKeepLonger) log.info('Undo logs are kept for longer, for an unfinished transaction', { days: neededDays });
    rms.deleteUndoLogs(mustKeepLonger ? neededDays : options.undoLogSaveDays);
  } catch (error) {
    log.warn('Old undo logs stay until the next period, since the store did not answer', { cause: causeOf(error) });
  }
}
