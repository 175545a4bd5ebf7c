// An operator who acts on transactions in trouble, at the worst moments and through any node.

import { BranchStatus, GlobalStatus, nameOf } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';
import { ActionRefused } from '#server/core/operator.js';
import { FAILED, STOPPED } from '#server/core/transitions.js';
import { rowOf } from '#store/rows.js';

const ACTIONS = {
  retry: ({ operator, xid }) => operator.retry(xid),
  stop: ({ operator, xid }) => operator.stop(xid, 'stopped by hand'),
  resume: ({ operator, xid }) => operator.resume(xid),
  stopBranch: ({ operator, xid, branchId }) => operator.setBranchStopped(xid, branchId, true),
  startBranch: ({ operator, xid, branchId }) => operator.setBranchStopped(xid, branchId, false),
  delete({ operator, history, xid }) {
    history.deleting(xid);
    return operator.delete(xid, 'deleted by hand');
  },
  forceDelete({ operator, history, xid }) {
    history.deleting(xid);
    return operator.forceDelete(xid);
  },
  async forceDeleteOpen({ operator, history, xid }) {
    history.deleting(xid);
    await operator.failOpen(xid, 'deleted by hand');
    return operator.forceDelete(xid);
  },
  deleteBranch({ operator, history, xid, branchId }) {
    history.deleting(xid, branchId);
    return operator.deleteBranch(xid, branchId);
  },
  forceDeleteBranch({ operator, history, xid, branchId }) {
    history.deleting(xid, branchId);
    return operator.forceDeleteBranch(xid, branchId);
  },
  unlock({ operator, history, xid, row }) {
    history.unlocking(xid, row.key);
    return operator.unlock(xid, [row]);
  },
};
export const ACTION_NAMES = Object.keys(ACTIONS);
/** Mostly those that keep the promises, so that most transactions stay under the checker's eye. */
const CHOICES = [
  ...ACTION_NAMES.filter((name) => name !== 'forceDeleteOpen'),
  ...['retry', 'retry', 'stop', 'stop', 'stop', 'resume', 'resume', 'stopBranch', 'unlock'],
];

async function act(world, name, xid, branchId) {
  const { random, history } = world;
  const node = random.pick(world.nodes());
  if (node === undefined) return;
  await node.clock.sleep(0);
  if (node.isClosed) return;
  const rowKeys = [...(history.transactions.get(xid)?.branches.values() ?? [])].flatMap(({ rows }) => rows);
  const row = rowOf(...(random.pick(rowKeys) ?? 'no^^^such^^^row').split('^^^'));
  // A status that an operator is shown must be as true as one that a TM is told.
  const replied = history.request({ type: MessageType.GlobalStatusRequest, xid });
  world.trace?.(`${node.name} <- operator: ${name} ${xid} branch ${branchId}`);
  try {
    const globalStatus = await ACTIONS[name]({ operator: node.coordinator.operator, history, xid, branchId, row });
    if (globalStatus !== undefined) replied({ type: MessageType.GlobalStatusResponse, globalStatus });
    world.count(`operator ${name}`);
    world.trace?.(`${node.name} -> operator: ${name} ${xid} is done: ${nameOf(GlobalStatus, globalStatus)}`);
  } catch (error) {
    if (!(error instanceof ActionRefused)) node.machine.expectInjected(error);
    world.trace?.(`${node.name} -> operator: ${name} ${xid} is not done: ${error.message}`);
  }
}

export function meddle(world, { xid, branches }) {
  const { random, scheduler } = world;
  let delayMs = 0;
  for (let count = 1 + random.below(3); count > 0; count--) {
    delayMs += random.below(random.pick([3, 10, 2000]));
    const [name, branchId] = [random.pick(CHOICES), random.pick(branches)?.branchId ?? 0n];
    scheduler.after(delayMs, () => world.isCalm || act(world, name, xid, branchId));
  }
}

/** While its branches are registering, or its TM is deciding. */
export function deleteOpen(world, xid) {
  world.scheduler.after(world.random.below(20), () => world.isCalm || act(world, 'forceDeleteOpen', xid, 0n));
}

/** Once the faults are over: starts what was stopped and, in some runs, resumes what has failed. */
export function repair(world, { xid, status, branches }) {
  for (const { branchId, status: branchStatus } of branches) {
    if (branchStatus === BranchStatus.STOP_RETRY) act(world, 'startBranch', xid, branchId);
  }
  if (!world.plan.repairs || !(FAILED.includes(status) || STOPPED.includes(status))) return;
  world.sagas.mend(xid);
  act(world, 'resume', xid);
}
