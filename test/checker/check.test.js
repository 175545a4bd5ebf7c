import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BranchStatus, BranchType, GlobalStatus, ResultCode } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';
import { rowOf } from '#store/rows.js';
import { seededRandom } from '../support/random.js';
import { check } from './check.js';
import { greatestBelow } from './greatest-below.js';
import { History } from './history.js';

const ACCEPTED = { resultCode: ResultCode.Success };
const DONE = { Commit: 'PhaseTwo_Committed', Rollback: 'PhaseTwo_Rollbacked' };

/** Records steps such as `commit a Committed`. One that ends in `...` gets its reply at the step `reply`. */
function record(steps) {
  let time = 0;
  const history = new History(() => ++time);
  const [left, locks, late] = [[], [], []];
  const ask = (type, fields, response, options) => {
    const replied = history.request({ type: MessageType[`${type}Request`], ...fields }, options);
    return () => response && replied({ type: MessageType[`${type}Response`], ...ACCEPTED, ...response });
  };
  const global = (type, options) => (xid, status) =>
    ask(type, { xid }, status && { globalStatus: GlobalStatus[status] }, options);
  const rows = (pk, type) => ({
    branchType: BranchType[type],
    resourceId: pk?.split('/')[1] ?? 'db',
    lockKey: `t:${pk}`,
  });
  const verbs = {
    begin: (xid, transactionName) => ask('GlobalBegin', { transactionName }, { xid }),
    register: (xid, branchId, pk, type = 'AT') =>
      ask('BranchRegister', { xid, ...rows(pk, type), applicationData: 'old' }, { branchId }),
    report: (xid, branchId, status, applicationData) =>
      ask('BranchReport', { xid, branchId, status: BranchStatus[status], applicationData }, {}),
    end: (xid, decision) => history.sagaEnded(xid, decision),
    gone: (xid, branchId) => history.xaGone(xid, branchId),
    sagaReport: global('GlobalReport'),
    free: (xid, pk) => ask('GlobalLockQuery', { xid, ...rows(pk, 'AT') }, { lockable: true }),
    commit: global('GlobalCommit'),
    oldCommit: global('GlobalCommit', { oldTm: true }),
    rollback: global('GlobalRollback'),
    status: global('GlobalStatus'),
    hear(xid, branchId, decision, answer = DONE[decision], applicationData = undefined) {
      const fields = { xid, branchId, applicationData, branchType: branchId === '-1' ? BranchType.SAGA : undefined };
      const answering = history.heard({ type: MessageType[`Branch${decision}Request`], ...fields });
      return () => answering(BranchStatus[answer]);
    },
    powerCut: () => history.powerCut(),
    reply: () => late.shift(),
    delete: (xid, branchId) => history.deleting(xid, branchId),
    unlock: (xid, pk) => history.unlocking(xid, rowOf('db', 't', pk).key),
    bound: (value, limit) => history.bound('memory', Number(value), Number(limit)),
    left(xid, status, reason, ...ids) {
      left.push({ xid, status: GlobalStatus[status], reason, branches: ids.map((branchId) => ({ branchId })) });
    },
    locked: (xid, pk) => void locks.push({ xid, row: rowOf('db', 't', pk) }),
  };
  for (const step of steps.split('; ')) {
    const [verb, ...words] = step.replace('...', '').split(' ');
    const finish = verbs[verb](...words);
    if (step.endsWith('...')) late.push(finish);
    else finish?.();
  }
  history.remains(left, locks);
  return history;
}

const A = 'begin a; register a 1 x';
const B = 'begin b; register b 2 x; commit b Committed; hear b 2 Commit';
const SAGA = 'begin a $Saga_x; register a 1 x';
const NOTA = 'Rollback PhaseTwo_RollbackFailed_XAER_NOTA_Retryable';
const CASES = [
  ['a bare begin that a power cut loses', 'begin a; powerCut; status a Finished'],
  ['a commit', `${A}; commit a Committed; ${B}; hear a 1 Commit; hear a 1 Commit; status a Committed`],
  ['a rollback', `${A}; register a 3 x; hear a 3 Rollback; hear a 1 Rollback; commit a TimeoutRollbacked; ${B}`],
  ['a commit with no reply', `${A}; commit a; ${B}; hear a 1 Commit`],
  ['a grant whose reply is late', `begin a; register a 1 x...; hear a 1 Rollback; ${B}; reply`],
  ['racing branches undone in either order', `${A}...; register a 3 y; reply; hear a 1 Rollback; hear a 3 Rollback`],
  ['a branch that failed in phase one', `${A}; report a 1 PhaseOne_Failed; rollback a Rollbacked; ${B}`],
  ['a read-only XA branch', 'begin a; register a 1 x XA; report a 1 PhaseOne_RDONLY; commit a Committed'],
  ['a failed rollback that is shown', `${A}; rollback a RollbackFailed; left a RollbackFailed dirty 1; locked a x`],
  ['a saga that turns', 'begin a $Saga_x; hear a -1 Rollback; end a commit; hear a -1 Commit; status a Committed'],
  ["a saga's participant", `${SAGA}; end a commit; ${B}; hear a 1 Commit`],
  ['a saga that failed forward, with its rows', `${SAGA}; left a CommitFailed stuck 1; locked a x`],
  ['a SAGA branch behind another', `${A}; register a 3 y SAGA; commit a Committed; hear a 1 Commit; hear a 3 Commit`],
  ['XAER_NOTA for a branch that has gone', `${A} XA; gone a 1; hear a 1 ${NOTA}; status a Rollbacked`],
  ['a rollback past XAER_NOTA', `${A}; register a 3 y XA; hear a 3 ${NOTA}; hear a 1 Rollback; hear a 3 Rollback`],
  [
    'a report that races the commit',
    `${A}; commit a Committed...; report a 1 Registered new; reply; hear a 1 Commit ${DONE.Commit} old`,
  ],
  ['a blank report', `${A}; report a 1 PhaseOne_Done; commit a Committed; hear a 1 Commit ${DONE.Commit} old`],
  [
    'lost applicationData',
    `${A}; report a 1 Registered new; commit a Committed; hear a 1 Commit ${DONE.Commit} old`,
    [1],
  ],
  ['a lost report of failure', `${A}; report a 1 PhaseOne_Failed; commit a Committed; hear a 1 Commit`, [1]],
  ['a commit after a failed prepare', `${A} XA; report a 1 PhaseOne_PrepareFailed; commit a Committed`, [4]],
  ['XAER_NOTA for a branch that may yet prepare', `${A} XA; hear a 1 ${NOTA}; gone a 1`, [2]],
  ['a saga that is dropped', 'begin a $Saga_x', [1]],
  ["a saga's lost report", 'begin a $Saga_x; end a commit; sagaReport a Committed; status a Begin', [1]],
  ['a saga remembered the other way', 'begin a $Saga_x; end a commit; status a TimeoutRollbacked', [2]],
  ['a participant that is not told', `${SAGA}; end a commit`, [1]],
  ['a participant told too soon', `${SAGA}; hear a 1 Rollback; end a rollback`, [2]],
  [
    'a participant told the other end',
    `begin a; register a 3 y SAGA; register a 1 x; end a commit; hear a 1 Rollback`,
    [2],
  ],
  ["a participant's row freed before the end", `${SAGA}; ${B}; end a commit; hear a 1 Commit`, [3]],
  ["an operator's deletion", `${A}; rollback a RollbackFailed; delete a 1; hear a 1 Commit; ${B}`],
  ["an operator's unlock", `${A}; unlock a x; ${B}; hear a 1 Rollback`],
  ['a query about its own row', `${A}; free a x; hear a 1 Rollback`],
  ['a forgotten outcome', 'begin a; commit a Committed; commit a Finished', [], { outcomeRetention: 0 }],
  ['a lost branch', `${A}; commit a Committed`, [1]],
  ['a lost transaction', 'begin a; status a Finished', [1]],
  ['a lost decision', 'begin a; rollback a Rollbacking; status a Begin', [1]],
  ['a repeated xid', 'begin a; begin a', [1]],
  ['a read-only branch not rolled back', `${A} XA; report a 1 PhaseOne_RDONLY; rollback a Rollbacked`, [1]],
  ['both decisions', `${A}; register a 3 y; commit a; hear a 1 Commit; hear a 3 Rollback`, [2]],
  ['a commit that nobody asked for', `${A}; hear a 1 Commit`, [2]],
  ['a commit called refused', `${A}; commit a Finished; hear a 1 Commit`, [2]],
  ['a branch after the decision', 'begin a; commit a Committed; register a 1 x; hear a 1 Commit', [2]],
  ['a branch given up', `${A}; commit a Committed; hear a 1 Commit PhaseTwo_CommitFailed_Retryable`, [2]],
  ['a rollback called done too soon', `${A}; rollback a Rollbacked; hear a 1 Rollback`, [2]],
  ['a commit shown as done too soon', `${A}; commit a Committed; status a Committed; hear a 1 Commit`, [2]],
  ['two owners', `${A}; ${B}; commit a Committed; hear a 1 Commit`, [3]],
  ['a row freed before the answer', `${A}; hear a 1 Rollback...; ${B}; reply`, [3]],
  ['a row freed by a refused commit', `${A}; commit a TimeoutRollbacking; ${B}; hear a 1 Rollback`, [3]],
  ['a row freed by the later branch', `${A}; register a 3 x; hear a 3 Rollback; ${B}; hear a 1 Rollback`, [3]],
  ['a held row called free', `${A}; free b x; hear a 1 Rollback`, [3]],
  ['forward order', `${A}; register a 3 y/other; hear a 1 Rollback; hear a 3 Rollback`, [3]],
  [
    'parallel resources',
    `${A}; register a 3 y/other; hear a 1 Rollback; hear a 3 Rollback`,
    [],
    { parallelResources: true },
  ],
  ['a failed rollback without its row', `${A}; left a RollbackFailed dirty 1`, [3]],
  ['a success that is rolled back', `${A}; commit a Committed; hear a 1 Rollback`, [4]],
  ['Rollbacked as the reply to a commit', 'begin a; commit a Rollbacked', [4]],
  ['Begin as the reply to a commit', 'begin a; commit a Begin', [4]],
  ['Finished as the reply to an old TM', 'begin a; oldCommit a Finished', [4]],
  ['a transaction that never ends', 'begin a; left a Begin', [5]],
  ['a failure with no reason', 'begin a; left a RollbackFailed', [5]],
  ['an orphaned lock', `${B}; locked b x`, [5]],
  ['a bound that is passed', 'bound 10 10; bound 11 10', [6]],
];

for (const [name, steps, broken = [], options] of CASES) {
  test(`${name} ${broken.length === 0 ? 'passes' : `breaks promise ${broken}`}`, () => {
    const violations = check(record(steps), options);
    assert.deepEqual([...new Set(violations.map(({ promise }) => promise))], broken, JSON.stringify(violations));
  });
}

test('a history without its end is refused', () => {
  assert.throws(() => check(new History()), /no end/);
});

test('one fault is found among 50,000 transactions on one row', () => {
  const steps = Array.from({ length: 50_000 }, (_, xid) => {
    const [register, commit] = [`begin ${xid}; register ${xid} 1 x`, `commit ${xid} Committed; hear ${xid} 1 Commit`];
    return xid === 30_000 ? `${register}; free b x; ${commit}` : `${register}; ${commit}`;
  });
  const violations = check(record(steps.join('; ')));
  assert.equal(violations.length, 1);
  assert.match(violations[0].text, /called free .* but 30000 held it/);
});

test('greatestBelow agrees with a scan', () => {
  const random = seededRandom(1);
  for (let round = 0; round < 500; round++) {
    const items = Array.from({ length: random.below(12) }, () => [random.below(9), random.below(9), random.below(3)]);
    const [limit, owner] = [random.below(10), random.below(3)];
    const find = greatestBelow(items, ...[0, 1, 2].map((field) => (item) => item[field]));
    const ranks = items.filter((item) => item[0] < limit && item[2] !== owner).map((item) => item[1]);
    assert.equal(find(limit, owner)?.[1] ?? -1, Math.max(-1, ...ranks));
  }
});
