// The third promise: one owner per row, until its branch is undone, and branches undone in reverse order.

import { BranchStatus, BranchType } from '#codec/enums.js';
import { earliest, settledAt, XA_NOT_FOUND } from './evidence.js';
import { greatestBelow } from './greatest-below.js';
import { NEVER } from './history.js';

/**
 * A hold was granted no later than `from` and cannot rightly have ended before `until`. Two holds of one row can be
 * put in order only if one's `until` is no later than the other's `from`.
 */
export class Holds {
  #byRow = new Map();

  /** `committedAt` is the earliest time at which a commit may have freed its rows. */
  addTransaction(transaction, committedAt) {
    const { xid, branches, unlocks } = transaction;
    for (const branch of branches.values()) {
      if (branch.rows.length === 0) continue;
      const { sentAt, at: from } = branch.accepted;
      const freedAt = Math.min(committedAt, settledAt(transaction, branch, 'rollback'));
      for (const row of branch.rows) {
        const unlockedAt = earliest(unlocks, ({ rowKey = row, at }) => (rowKey === row ? at : NEVER));
        this.#add(row, { xid, from, until: Math.max(sentAt, Math.min(freedAt, unlockedAt)), isQuery: false });
      }
    }
  }

  /** A row that a lock query found free is as if held for one instant of that query. */
  addQuery({ xid, rows, sentAt, at }) {
    for (const row of rows) this.#add(row, { xid, from: at, until: sentAt, isQuery: true });
  }

  checkExclusive(report) {
    for (const [row, holds] of this.#byRow) {
      if (holds.length < 2) continue;
      const longestFromBefore = greatestBelow(
        holds,
        ({ from }) => from,
        ({ until }) => until,
        ({ xid }) => xid,
      );
      for (const { xid, from, until, isQuery } of holds) {
        const rival = longestFromBefore(until, xid);
        if (!(rival?.until > from) || rival.isQuery) continue;
        const what = isQuery ? 'was called free' : 'was granted to it';
        report(3, xid, `row ${row} ${what} by ${from}, but ${rival.xid} held it from ${rival.from} to ${rival.until}`);
        break;
      }
    }
  }

  /** Rows that were never undone must still be locked at the end. */
  checkKept(locksLeft, isLeft, report) {
    const owners = new Map(locksLeft.map(({ row, xid }) => [row.key, xid]));
    for (const [row, holds] of this.#byRow) {
      for (const { xid, until } of holds) {
        if (until === NEVER && isLeft(xid) && owners.get(row) !== xid) {
          report(3, xid, `row ${row} is no longer locked, though its branch was not rolled back`);
        }
      }
    }
  }

  #add(row, hold) {
    const holds = this.#byRow.get(row);
    if (holds === undefined) this.#byRow.set(row, [hold]);
    else holds.push(hold);
  }
}

/** No branch hears a rollback while one that certainly registered after it is not undone. */
export function checkRollbackOrder(transaction, parallelResources, report) {
  const chains = new Map();
  const hasFailingXa = [...transaction.branches.values()].some(
    ({ type, calls }) =>
      type === BranchType.XA &&
      calls.some(({ answer }) => answer !== undefined && answer !== BranchStatus.PhaseTwo_Rollbacked),
  );
  for (const branch of transaction.branches.values()) {
    if (branch.accepted === undefined) continue;
    const key = parallelResources ? branch.resourceId : '';
    if (!chains.has(key)) chains.set(key, []);
    // An XA branch that its database does not know has changed nothing that others can see.
    const unknownAt = earliest(branch.calls, (call) =>
      call.answer === XA_NOT_FOUND.rollback ? call.answeredAt : NEVER,
    );
    chains.get(key).push({ branch, undoneAt: Math.min(settledAt(transaction, branch, 'rollback'), unknownAt) });
  }
  for (const chain of chains.values()) {
    if (chain.length < 2) continue;
    const lastUndoneSentAfter = greatestBelow(
      chain,
      ({ branch }) => -branch.accepted.sentAt,
      ({ undoneAt }) => undoneAt,
      ({ branch }) => branch,
    );
    for (const { branch } of chain) {
      // Nobody has seen an XA branch's work, so once another one is failing it may be undone out of turn.
      if (branch.type === BranchType.XA && hasFailingXa) continue;
      const heardAt = earliest(branch.calls, ({ decision, at }) => (decision === 'rollback' ? at : NEVER));
      const later = lastUndoneSentAfter(-branch.accepted.at, branch);
      if (heardAt < later?.undoneAt && heardAt < branch.deletedAt) {
        const text = `branch ${branch.branchId} heard rollback before the later ${later.branch.branchId} was undone`;
        report(3, transaction.xid, text);
      }
    }
  }
}
