// The only changes of status that a store makes by itself. They are rows of the core's transition table too.

import { GlobalStatus as S } from '../codec/enums.js';
import type { Transition } from './contract.js';

/**
 * A Java node on the same store can add a branch to a transaction just as Verdict finishes it. The janitor then
 * brings the transaction back from its remembered outcome, so that this branch hears the same decision.
 */
export const REVIVALS = {
  reviveCommit: { from: [S.Committed], to: S.CommitRetrying, rows: 'keep' },
  reviveRollback: { from: [S.Rollbacked], to: S.RollbackRetrying, rows: 'keep' },
  reviveTimeoutRollback: { from: [S.TimeoutRollbacked], to: S.TimeoutRollbackRetrying, rows: 'keep' },
} as const satisfies Record<string, Transition>;

/** The status in which a transaction that ended in `outcome` comes back, if it does. */
export const revivedStatusOf = (outcome: S | undefined): S | undefined =>
  Object.values<Transition>(REVIVALS).find(({ from }) => outcome !== undefined && from.includes(outcome))?.to;
