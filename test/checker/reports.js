// What RMs say of their branches, in registers and reports, must reach phase two.

import { BranchStatus, nameOf } from '#codec/enums.js';
import { earliest, firstCommitSentAt } from './evidence.js';
import { FAILED_IN_PHASE_ONE, NEVER } from './history.js';

/** The writes that may have been the last one, for a read of the branch between `readAfter` and `readBy`. */
function candidates(writes, readAfter, readBy) {
  const lastSentAt = writes.reduce((last, { sentAt, at }) => (at < readAfter ? Math.max(last, sentAt) : last), -NEVER);
  return writes.filter(({ sentAt, at }) => sentAt <= readBy && at >= lastSentAt);
}

/** Phase two reads the branches no sooner than `openUntil`, when the transaction was certainly undecided. */
export function checkReports(transaction, openUntil, report) {
  const { xid, branches } = transaction;
  for (const { branchId, accepted, writes, calls } of branches.values()) {
    if (accepted === undefined) continue;
    const dataWrites = writes.filter(({ applicationData }) => applicationData !== undefined);
    for (const { applicationData, readAfter, at } of calls) {
      const since = Math.max(openUntil, readAfter);
      const isCurrent = (write) => write.applicationData === applicationData;
      if (applicationData !== undefined && !candidates(dataWrites, since, at).some(isCurrent)) {
        report(1, xid, `branch ${branchId} was called with applicationData that is not its latest`);
      }
      const last = candidates(writes, since, at);
      if (last.length > 0 && last.every(({ status }) => FAILED_IN_PHASE_ONE.includes(status))) {
        report(1, xid, `branch ${branchId} was called after it had reported ${nameOf(BranchStatus, last[0].status)}`);
      }
    }
  }
}

export function checkFailedPrepares(transaction, decision, report) {
  for (const { branchId, writes } of transaction.branches.values()) {
    const heardAt = earliest(writes, ({ status, at }) => (status === BranchStatus.PhaseOne_PrepareFailed ? at : NEVER));
    if (decision === 'commit' && heardAt < firstCommitSentAt(transaction)) {
      report(4, transaction.xid, `it committed, though branch ${branchId} had failed to prepare`);
    }
  }
}
