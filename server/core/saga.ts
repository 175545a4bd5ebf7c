// Sagas. Their state machine runs in the application and decides the outcome. The coordinator only asks it to go
// forward or to compensate, with one call for the whole saga, and it tells how it stands by reports and by answers.
//
// A step may also register an AT, TCC or XA branch, here called a participant. Participants hear nothing until the
// state machine has ended, since it may change direction until then. Afterwards they hear that end like any decision.

import { BranchStatus, BranchType, GlobalStatus, nameOf } from '../../codec/enums.js';
import { assert } from '../../store/base/assert.js';
import type { Branch, Found, Transaction } from '../../store/contract.js';
import type { CoreContext, Decision } from './context.js';
import { TRANSITIONS } from './transitions.js';

/** Seata's engine names its transactions so. */
const NAME_PREFIX = '$Saga_';
/**
 * No status says "the state machine has ended, and participants are left", and Java nodes could not read a new one.
 * So the end is stored as a SAGA branch on this resource, which has no client. The first one stored is the end for good.
 */
const END_RESOURCE = '$Saga_end';

/** An engine that joined a transaction under another name makes it a saga by registering first, as in Seata. */
export const isSaga = ({ branches, name }: Transaction): boolean =>
  branches[0]?.type === BranchType.SAGA || name.startsWith(NAME_PREFIX);

/** The first branch of an ordinary transaction must stay while a SAGA one is behind it, or that could become the first. */
export function branchToKeep(transaction: Transaction): Branch | undefined {
  const { branches } = transaction;
  return !isSaga(transaction) && branches.some(({ type }) => type === BranchType.SAGA) ? branches[0] : undefined;
}

/** The branches that are told the decision one by one. A saga's SAGA branches are its state machine's business. */
export const participantsOf = (transaction: Transaction): readonly Branch[] =>
  isSaga(transaction) ? transaction.branches.filter(({ type }) => type !== BranchType.SAGA) : transaction.branches;

/** How the state machine ended, if that is stored. */
export function sagaEndOf({ branches }: Transaction): Decision | undefined {
  const end = branches.find(({ resourceId, clientId }) => resourceId === END_RESOURCE && clientId === '');
  return end && (end.status === BranchStatus.PhaseTwo_Committed ? 'commit' : 'rollback');
}

export const isRunningSaga = (transaction: Transaction): boolean =>
  isSaga(transaction) && sagaEndOf(transaction) === undefined;

/** An engine registers the resource `<applicationId>#<group>`. It runs where its branch came from, or else in the TM. */
function engineOf({ applicationId, group }: Transaction, branch: Branch | undefined): string {
  const isElsewhere = branch?.clientId && !branch.clientId.startsWith(`${applicationId}:`);
  return `${isElsewhere ? branch.clientId.split(':', 1)[0] : applicationId}#${group}`;
}

/** What is sent to call a saga as a whole. */
export const sagaBranch = (transaction: Transaction): Branch => ({
  branchId: -1n,
  type: BranchType.SAGA,
  status: BranchStatus.Registered,
  resourceId: engineOf(transaction, transaction.name.startsWith(NAME_PREFIX) ? undefined : transaction.branches[0]),
  clientId: '',
  // Seata's SagaResourceManager reads the status by name: after a timeout, some state machines go forward.
  applicationData: nameOf(GlobalStatus, transaction.status),
});

/**
 * What is sent to call one branch. A SAGA branch of a transaction that is no saga goes to its engine, and without the
 * status, since that transaction cannot turn forward after a timeout.
 */
export const addressOf = (transaction: Transaction, branch: Branch): Branch =>
  branch.type === BranchType.SAGA ? { ...branch, resourceId: engineOf(transaction, branch), clientId: '' } : branch;

/** Whom the next attempt has to call. */
export const calleesOf = (transaction: Transaction): readonly Branch[] =>
  isRunningSaga(transaction)
    ? [sagaBranch(transaction)]
    : participantsOf(transaction).map((branch) => addressOf(transaction, branch));

/** Stores the end of a saga that has participants, unless one is stored, and then sets the status that goes with it. */
export async function storeSagaEnd({ store, clock }: CoreContext, xid: string, end: Decision): Promise<Found> {
  let found = await store.read(xid);
  if (found.transaction && sagaEndOf(found.transaction) === undefined) {
    const status = end === 'commit' ? BranchStatus.PhaseTwo_Committed : BranchStatus.PhaseTwo_Rollbacked;
    const nobody = { resourceId: END_RESOURCE, clientId: '', applicationData: '' };
    await store.addBranch(xid, { branchId: store.nextId(), type: BranchType.SAGA, status, ...nobody }, '');
    found = await store.read(xid);
  }
  if (found.transaction === undefined) return found;
  const stored = sagaEndOf(found.transaction);
  assert(stored !== undefined, "a saga's participants hear only an end that is stored");
  return store.move(
    xid,
    stored === 'commit' ? TRANSITIONS.sagaCommitsRest : TRANSITIONS.sagaRollsBackRest,
    clock.now(),
  );
}
