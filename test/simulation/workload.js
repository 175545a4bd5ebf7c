// What applications do: bursts of transactions in every mode, over a few hot rows, against their deadlines.

import { BranchStatus, BranchType, ExceptionCode, ResultCode } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';

const TRIES = 3;
const MODES = ['AT', 'AT', 'AT', 'AT', 'TCC', 'TCC', 'XA', 'SAGA_ANNOTATION'];

const succeeded = (response) => response?.resultCode === ResultCode.Success;

export async function runWorkload(world) {
  const { random, scheduler, plan } = world;
  const transactions = [];
  for (let burst = 0; burst < plan.bursts; burst++) {
    const startMs = random.below(plan.durationMs);
    for (let count = 1 + random.below(plan.burstSize); count > 0; count--) {
      transactions.push(scheduler.sleep(startMs + random.below(20)).then(() => runTransaction(world)));
    }
  }
  await Promise.all(transactions);
}

async function runTransaction(world) {
  const { random, scheduler, plan } = world;
  const tm = random.pick(world.instances);
  const isSaga = random.chance(plan.sagaShare);
  const timeout = random.chance(0.01) ? 70_000 : random.pick([0, 15, 40, 1000, 5000, 5000, 20_000]);
  const transactionName = isSaga && random.chance(0.85) ? '$Saga_trip' : 'purchase';
  const response = await tm.request({ type: MessageType.GlobalBeginRequest, transactionName, timeout });
  if (!succeeded(response)) return;
  const { xid } = response;
  if (isSaga) return world.sagas.run(tm, xid, transactionName !== 'purchase');

  let [isSound, hasBranch] = [true, false];
  for (let left = random.below(5); left > 0 && isSound; left--) {
    const branch = runBranch(world, xid);
    // A service that is called without waiting races the decision.
    if (random.chance(0.15)) continue;
    isSound = await branch;
    hasBranch ||= isSound;
  }
  // An engine that joins behind another branch leaves the decision with the TM.
  if (hasBranch && random.chance(0.1)) registerSagaStep(random.pick(world.instances), xid);
  if (random.chance(0.1)) await scheduler.sleep(timeout <= 1000 ? timeout - random.below(20) : random.below(2000));
  if (random.chance(0.07)) return;
  const end = (type) => insist(tm, { type, xid }, (reply) => reply !== undefined);
  const commits = isSound && random.chance(0.7);
  if (random.chance(0.05)) end(commits ? MessageType.GlobalRollbackRequest : MessageType.GlobalCommitRequest);
  await end(commits ? MessageType.GlobalCommitRequest : MessageType.GlobalRollbackRequest);
  if (random.chance(0.2)) await tm.request({ type: MessageType.GlobalStatusRequest, xid });
}

export async function insist(instance, request, isFinal) {
  let response;
  for (let tries = 0; tries < TRIES; tries++) {
    response = await instance.request(request);
    if (isFinal(response)) break;
  }
  return response;
}

export async function registerSagaStep(instance, xid) {
  const fields = { xid, branchType: BranchType.SAGA, resourceId: 'trip#book', lockKey: '', applicationData: '' };
  return succeeded(await instance.request({ type: MessageType.BranchRegisterRequest, ...fields }));
}

/** Tells whether the application takes its phase one for a success. */
export async function runBranch(world, xid) {
  const { random, plan } = world;
  const rm = random.pick(world.instances);
  const mode = random.pick(MODES);
  const row = () => random.below(plan.rows);
  const lockKey = mode === 'AT' ? random.pick([`t:${row()}`, `t:${row()},${row()}`, `t:${row()};u:${row()}`]) : '';
  const applicationData = random.pick(['', '', '{"autoCommit":false}', plan.longData, plan.longData]);
  // Over Dubbo, an old client registers a TCC branch in the consumer, while only the provider has the resource.
  const { resources } = (mode === 'TCC' && rm.isOld ? random.pick(world.instances) : rm).application;
  const fields = { xid, branchType: BranchType[mode], resourceId: resources[mode], lockKey };
  if (mode === 'AT' && random.chance(0.3)) await rm.request({ type: MessageType.GlobalLockQueryRequest, ...fields });

  const request = { type: MessageType.BranchRegisterRequest, ...fields, applicationData };
  const response = await insist(rm, request, (one) => one?.transactionExceptionCode !== ExceptionCode.LockKeyConflict);
  if (response?.transactionExceptionCode === ExceptionCode.GlobalTransactionNotActive) world.count('a late branch');
  if (!succeeded(response)) return false;
  const { branchId } = response;
  const report = (status, data = '') =>
    rm.request({ type: MessageType.BranchReportRequest, ...fields, branchId, status, applicationData: data });
  const { Registered, PhaseOne_Done, PhaseOne_Failed, PhaseOne_PrepareFailed, PhaseOne_RDONLY } = BranchStatus;

  if (mode === 'XA' && world.strikes('an XA prepare that fails', xid)) {
    world.xa.abandon(xid, branchId);
    await report(PhaseOne_PrepareFailed);
    return true; // Spring swallows the exception.
  }
  if (mode === 'XA') await world.xa.prepare(xid, branchId);
  // A TCC try stores what its confirm or cancel will need.
  if (mode === 'TCC' && random.chance(0.6)) await report(Registered, `{"actionContext":${branchId}}`);
  if (random.chance(0.75)) return true;

  const status = random.pick([PhaseOne_Done, PhaseOne_Failed, mode === 'XA' ? PhaseOne_RDONLY : PhaseOne_Done]);
  await report(status);
  return status !== PhaseOne_Failed || random.chance(0.3);
}
