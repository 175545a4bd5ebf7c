// The control routes, and the global statuses in which each applies. The operator's actions check again, atomically.

import { GlobalStatus } from '../../../codec/enums.js';
import { ENDED, FAILED, IN_PHASE_TWO, RETRYING, STOPPED } from '../../core/transitions.js';

export const SEATA_PREFIX = '/api/v1/console/';
export const OWN_PREFIX = '/api/v1/verdict/';
export const RETRY_ALL_PATH = `${OWN_PREFIX}retryAll`;

/** Not those that an operator has stopped. */
export const RETRYABLE = [...IN_PHASE_TWO, ...FAILED];
const ANY = Object.values(GlobalStatus);
const UNDER_WAY = [...IN_PHASE_TWO, ...STOPPED];
const DELETABLE = [
  ...RETRYING,
  GlobalStatus.TimeoutRollbacking,
  ...FAILED,
  ...ENDED,
  ...STOPPED,
  GlobalStatus.Deleting,
];

export interface Control {
  readonly method: 'PUT' | 'DELETE';
  readonly path: string;
  /** Its name in the log, the console and the command line. Routes that differ only in `allowedIn` share one. */
  readonly action: string;
  readonly allowedIn: readonly GlobalStatus[];
}

const control = <const Action extends string>(
  method: Control['method'],
  path: string,
  action: Action,
  allowedIn: readonly GlobalStatus[],
): Control & { action: Action } => ({ method, path, action, allowedIn });

/** Seata's, under `SEATA_PREFIX`. */
export const CONTROLS = [
  control('PUT', 'globalSession/sendCommitOrRollback', 'retry', UNDER_WAY),
  control('PUT', 'globalSession/changeGlobalStatus', 'retry', FAILED),
  control('PUT', 'globalSession/stopGlobalSession', 'stop', IN_PHASE_TWO),
  control('PUT', 'globalSession/startGlobalSession', 'resume', STOPPED),
  control('DELETE', 'globalSession/deleteGlobalSession', 'delete', DELETABLE),
  control('DELETE', 'globalSession/forceDeleteGlobalSession', 'force-delete', ANY),
  control('PUT', 'branchSession/stopBranchSession', 'stop-branch', UNDER_WAY),
  control('PUT', 'branchSession/startBranchSession', 'resume-branch', ANY),
  control('DELETE', 'branchSession/deleteBranchSession', 'delete-branch', DELETABLE),
  control('DELETE', 'branchSession/forceDeleteBranchSession', 'force-delete-branch', ANY),
  control('DELETE', 'globalLock/delete', 'unlock', ANY),
];

export const OWN_CONTROLS = [
  control('PUT', `${OWN_PREFIX}rollback`, 'rollback', [GlobalStatus.Begin]),
  // Frees all rows of a transaction that is gone, so it is allowed in no live status.
  control('DELETE', `${OWN_PREFIX}unlock`, 'unlock', []),
];

export type AnyControl = (typeof CONTROLS | typeof OWN_CONTROLS)[number];
export type Action = AnyControl['action'];

export const pathOf = ({ path }: Control): string => (path.startsWith('/') ? path : SEATA_PREFIX + path);
