// What the simulation counts. A batch of runs in which one of these never happens has not tested it, and fails.

import { TRANSITIONS } from '#server/core/transitions.js';
import { REVIVALS } from '#store/revivals.js';
import { CHANCE_FAULTS, TIMED_FAULTS } from './faults.js';
import { ACTION_NAMES } from './operator.js';
import { KIND_NAMES } from './plan.js';

/** These follow only from what a Java TC leaves behind. */
const UNREACHABLE = ['discardDeleting', ...Object.keys(REVIVALS)];

const namesOf = (faults) => Object.values(faults).flatMap(Object.keys);

export const COUNTED = new Set([
  ...KIND_NAMES.map((kind) => `run ${kind}`),
  ...namesOf(CHANCE_FAULTS),
  ...namesOf(TIMED_FAULTS),
  'a kill',
  'a power cut',
  'a shutdown',
  'a node dies for good',
  'a power cut tears a write',
  'a power cut drops a write',
  'a power cut undoes a folder change',
  'a full disk refuses a write',
  'a process stops on an error',
  'recovery cuts a torn tail',
  'an unsynced log opens after a power cut',
  'a request fails in the store',
  'phase two waits for the store',
  'a timeout waits for the store',
  'a sweep fails',
  'a lease is refused',
  "a node finishes a peer's transaction",
  'a row is taken',
  'a row is granted after a wait',
  'a late branch',
  'XAER_NOTA before the prepare',
  'XAER_NOTA after the end',
  'no RM is connected',
  'a call waits its turn',
  'another connection is called',
  'a transaction is left to an operator',
  ...ACTION_NAMES.map((name) => `operator ${name}`),
  ...Object.keys(TRANSITIONS).flatMap((name) => (UNREACHABLE.includes(name) ? [] : `transition ${name}`)),
]);
