// Seata's 21 statuses, in the few groups that an operator has to tell apart.

import { GlobalStatus } from '../../codec/enums.js';
import type { Decision } from '../core/context.js';
import {
  DECIDED_TO_COMMIT,
  DECIDED_TO_ROLL_BACK,
  ENDED,
  FAILED,
  IN_PHASE_TWO,
  RETRYING,
  STOPPED,
} from '../core/transitions.js';
import type { State } from './api/views.js';

export const STATES = {
  open: [GlobalStatus.Begin],
  finishing: [...IN_PHASE_TWO.filter((status) => !RETRYING.includes(status)), ...ENDED],
  retrying: RETRYING,
  stopped: STOPPED,
  // Deleting is what a Java TC leaves when a deletion gave up halfway.
  failed: [...FAILED, GlobalStatus.Deleting],
} satisfies Record<State, readonly GlobalStatus[]>;

export const STATE_NAMES = Object.keys(STATES) as State[];

export const stateOf = (status: GlobalStatus): State =>
  STATE_NAMES.find((state) => (STATES[state] as readonly GlobalStatus[]).includes(status)) ?? 'failed';

export function decisionIn(status: GlobalStatus): Decision | null {
  if (DECIDED_TO_COMMIT.includes(status)) return 'commit';
  return DECIDED_TO_ROLL_BACK.includes(status) ? 'rollback' : null;
}

/** What will not finish without a retry or an operator. The console, the command line and the metrics all go by this. */
export const STUCK: readonly GlobalStatus[] = [...STATES.failed, ...STATES.stopped, ...STATES.retrying];
