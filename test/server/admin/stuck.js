// Transactions that are stuck in a chosen status, each on a resource of its own.
import { until } from '#bench/rig/programs.js';

export const DIRTY = 'Has dirty records when undo.';

const RECIPES = {
  Begin: {},
  Committing: { end: 'commit' },
  CommitRetrying: { end: 'commit', answer: 'PhaseTwo_CommitFailed_Retryable' },
  AsyncCommitting: { end: 'commit', answer: 'PhaseTwo_CommitFailed_Retryable', type: 'AT' },
  CommitFailed: { end: 'commit', answer: 'PhaseTwo_CommitFailed_Unretryable' },
  StopCommitOrCommitRetry: { end: 'commit', answer: 'PhaseTwo_CommitFailed_Retryable', stop: true },
  Rollbacking: { end: 'rollback' },
  RollbackRetrying: { end: 'rollback', answer: 'PhaseTwo_RollbackFailed_Retryable' },
  RollbackFailed: { end: 'rollback', answer: 'PhaseTwo_RollbackFailed_Unretryable' },
  StopRollbackOrRollbackRetry: { end: 'rollback', answer: 'PhaseTwo_RollbackFailed_Retryable', stop: true },
};

let count = 0;

/**
 * One branch: TCC if it commits, else AT holding `account:<pk>`. It begins on the first of `nodes`, and its RM is
 * connected to all. After `heal()` the RM does as it is told.
 */
export async function stuck(nodes, status, options = {}) {
  const { end, answer, stop, type = end === 'commit' ? 'TCC' : 'AT' } = RECIPES[status];
  const { resourceId = `db${++count}`, pk = `${++count}`, name, failure = DIRTY, applicationData } = options;
  const [node] = nodes;
  const calls = [];
  let isHealed = false;
  function respond(call) {
    calls.push(call.decision);
    if (isHealed) return undefined;
    if (answer) call.reply(answer, failure);
    return 'silent';
  }
  const applicationId = options.applicationId ?? 'bank';
  const rms = await Promise.all(
    nodes.map((one) => one.rm({ applicationId, resources: [resourceId], answer: respond })),
  );
  node.sharedTm ??= node.tm({ applicationId: 'shop', version: '2.6.0' });
  const tm = await node.sharedTm;
  const xid = await tm.begin(600_000, name);
  const branchId = `${await rms[0].register(xid, { type, lockKey: `account:${pk}`, applicationData })}`;
  if (answer) await tm[end](xid);
  else if (end) {
    tm[end](xid);
    await until('the RM is called', () => calls.length > 0);
  }
  if (stop) await node.api('PUT', 'console/globalSession/stopGlobalSession', { xid });
  return {
    ...{ xid, branchId, resourceId, pk, calls, rm: rms[0], tm },
    status: () => tm.status(xid),
    isFree: () => rms[0].lockable(`account:${pk}`),
    heal() {
      isHealed = true;
    },
    disconnect() {
      for (const rm of rms) rm.wire.socket.destroy();
    },
  };
}
