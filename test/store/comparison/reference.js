// store/contract.ts as plainly as it can be run, on the names that scripts use (T1, B2, `t:1`). It shares no code with
// any store. A state is plain data: { live: { T1: transaction }, outcomes: { T2: status } }.

import { BranchStatus, BranchType, GlobalStatus as S } from '#codec/enums.js';

export const emptyState = () => ({ live: {}, outcomes: {} });

/** Locks are not kept: a row is held by the earliest branch that asks for it. */
export function locksOf({ live }) {
  const locks = new Map();
  for (const [tx, { branches, rollingBack }] of Object.entries(live)) {
    for (const { branch, asked } of branches) {
      for (const row of asked) if (!locks.has(row)) locks.set(row, { row, tx, branch, rollingBack });
    }
  }
  return [...locks.values()].sort((a, b) => a.row.localeCompare(b.row));
}

const statusOf = ({ live, outcomes }, tx) => live[tx]?.status ?? outcomes[tx] ?? S.Finished;
const branchOf = ({ live }, tx, name) => live[tx]?.branches.find(({ branch }) => branch === name);

function read(state, { tx }) {
  const { reason, branches } = state.live[tx] ?? {};
  const transaction = branches && { reason, branches: branches.map(({ asked, ...branch }) => branch) };
  return { status: statusOf(state, tx), transaction };
}

function stopAsking(transaction, isFreed) {
  for (const branch of transaction.branches) branch.asked = branch.asked.filter((row) => !isFreed(row));
}

const OPERATIONS = {
  begin({ live }, { tx }) {
    live[tx] ??= { status: S.Begin, reason: '', rollingBack: false, branches: [] };
  },

  addBranch(state, { tx, branch, type, data, rows }) {
    const transaction = state.live[tx];
    if (branchOf(state, tx, branch)) return { kind: 'added' };
    if (transaction === undefined || (transaction.status !== S.Begin && type !== 'SAGA')) {
      return { kind: 'closed', status: statusOf(state, tx), exists: transaction !== undefined };
    }
    const rivals = locksOf(state).filter((lock) => lock.tx !== tx && rows.includes(lock.row));
    const leaving = rivals.filter(({ rollingBack }) => rollingBack);
    if (rivals.length > 0) {
      return { anyOf: (leaving.length > 0 ? leaving : rivals).map((lock) => ({ kind: 'conflict', lock })) };
    }
    transaction.branches.push({ branch, type: BranchType[type], status: BranchStatus.Registered, data, asked: rows });
    return { kind: 'added' };
  },

  reportBranch(state, { tx, branch, status, data }) {
    const found = branchOf(state, tx, branch);
    if (found === undefined) return state.live[tx] ? 'no-branch' : 'no-transaction';
    Object.assign(found, { status: BranchStatus[status], data: data || found.data });
    return 'reported';
  },

  move(state, { tx, transition: { from, to, rows, onlyInTime }, isLate, reason }) {
    const transaction = state.live[tx];
    const moved = from.includes(transaction?.status) && !(onlyInTime && isLate);
    if (moved) {
      Object.assign(transaction, { status: to, reason });
      transaction.rollingBack ||= rows === 'mark-rolling-back';
      if (rows === 'release') stopAsking(transaction, () => true);
    }
    return { moved, ...read(state, { tx }) };
  },

  finishBranch({ live }, { tx, branch }) {
    if (live[tx]) live[tx].branches = live[tx].branches.filter((other) => other.branch !== branch);
  },

  finish({ live, outcomes }, { tx, transition }) {
    if (!transition.from.includes(live[tx]?.status)) return false;
    delete live[tx];
    outcomes[tx] = transition.to;
    return true;
  },

  read,
  status: (state, { tx }) => statusOf(state, tx),
  holders: (state, { rows }) => locksOf(state).filter(({ row }) => rows.includes(row)),

  unlock(state, { tx, rows: [row] }) {
    if (!locksOf(state).some((lock) => lock.row === row && lock.tx === tx)) return false;
    stopAsking(state.live[tx], (asked) => asked === row);
    return true;
  },

  listLocks: locksOf,
  restart() {},
};

/** Changes `state`, and returns every result that the contract allows. */
export function apply(state, operation) {
  const result = OPERATIONS[operation.name](state, operation);
  return result?.anyOf ?? [result];
}
