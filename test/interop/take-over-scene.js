// Work that one coordinator leaves unfinished and another must finish. Either may be Verdict or the Java TC.
import assert from 'node:assert/strict';
import { until } from '#bench/rig/programs.js';
import { Rm, Tm } from '../support/clients.js';

const RESOURCE = 'jdbc:mysql://db/shop';
const CONTEXT = '{"actionContext":{"note":"订单 é"}}';
/** Too long for a record of root.data, so the Java TC compresses it. */
export const MANY_ROWS = `bulk:${Array.from({ length: 700 }, (_, row) => `row-${`${row}`.padStart(22, '0')}`)}`;

const tcc = { type: 'TCC', applicationData: CONTEXT };
const at = (lockKey) => ({ type: 'AT', lockKey });
const [COMMIT_LATER, UNDO_LATER] = ['PhaseTwo_CommitFailed_Retryable', 'PhaseTwo_RollbackFailed_Retryable'];

/** `stuck` is the branch at which phase two stops, and what its RM answers. */
const PLAYS = {
  committed: { branches: [tcc], end: 'commit' },
  rolledBack: { branches: [at('done:1')], end: 'rollback' },
  toCommit: { branches: [at('订单:é1,2'), tcc] },
  toRollBack: { branches: [at('open:1'), at(MANY_ROWS), tcc] },
  commitRetrying: { branches: [tcc, tcc], end: 'commit', stuck: [1, COMMIT_LATER] },
  asyncCommitting: { branches: [at('async:1')], end: 'commit', stuck: [0, COMMIT_LATER] },
  rollbackRetrying: {
    branches: [at('retry:1'), at('retry:2'), at('retry:3')],
    end: 'rollback',
    stuck: [1, UNDO_LATER],
  },
  failed: { branches: [at('dirty:1')], end: 'rollback', stuck: [0, 'PhaseTwo_RollbackFailed_Unretryable'] },
  timedOut: { branches: [at('late:1')], timeoutMs: 2000, stuck: [0, UNDO_LATER] },
  // Last, because a silent RM holds up the Java TC's retries, and after 15 s it goes on to the next branch.
  rollingBack: { branches: [at('undo:1'), at('undo:2')], end: 'rollback', stuck: [1, 'silent'] },
  committing: { branches: [tcc, tcc], end: 'commit', stuck: [0, 'silent'] },
};

/** Leaves one transaction of each kind, and returns their xids and branch ids. The TC is then to be killed. */
export async function leaveWork(port, { version, resourceId = RESOURCE, timeoutMs = 600_000 } = {}) {
  const answers = new Map();
  const answer = ({ branchId }) => answers.get(branchId);
  const tm = await Tm.connect(port, { version });
  const rm = await Rm.connect(port, { version, resources: [resourceId], answer });
  const scene = {};
  for (const [name, play] of Object.entries(PLAYS)) {
    const xid = await tm.begin(play.timeoutMs ?? timeoutMs, name);
    const ids = [];
    for (const branch of play.branches) ids.push(await rm.register(xid, branch));
    assert.ok(
      ids.every((id) => typeof id === 'bigint'),
      `${name}: ${ids}`,
    );
    scene[name] = { xid, branchIds: ids.map(String) };
    const [stuckAt, stuckAnswer] = play.stuck ?? [];
    if (play.stuck) answers.set(ids[stuckAt], stuckAnswer);
    const ending = play.end && tm[play.end](xid);
    if (stuckAnswer !== 'silent') await ending;
    if (play.stuck) await until(`${name} to stick`, () => rm.calls.some(({ branchId }) => branchId === ids[stuckAt]));
  }
  return scene;
}

/**
 * On the TC that took over: the rows are still held, and every branch that was left hears its decision, in order.
 * The Java TC 2.0.0 rolls branches back first to last, so `javaTc` says whether it 'left' the work or 'finishes' it.
 */
export async function finishWork(port, scene, { resourceId = RESOURCE, javaTc }) {
  const tm = await Tm.connect(port);
  const probe = await Rm.connect(port, { applicationId: 'probe', resources: ['elsewhere'] });
  const asker = await tm.begin();
  const isFree = async (lockKey) =>
    typeof (await probe.register(await tm.begin(), { resourceId, lockKey })) === 'bigint';
  for (const row of ['订单:é1', 'open:1', `bulk:${MANY_ROWS.split(',').at(-1)}`, 'undo:2', 'retry:2', 'late:1']) {
    assert.equal(await isFree(row), false, row);
  }
  for (const row of ['done:1', 'async:1']) assert.equal(await isFree(row), true, row);

  const rm = await Rm.connect(port, { resources: [resourceId] });
  assert.equal(await tm.commit(scene.toCommit.xid), 'Committed');
  assert.equal(await tm.rollback(scene.toRollBack.xid), 'Rollbacked');
  const heard = (name) => {
    const { xid, branchIds } = scene[name];
    const calls = rm.callsFor(xid).map(({ decision, branchId }) => `${decision} ${branchIds.indexOf(`${branchId}`)}`);
    return name === 'toCommit' ? [...new Set(calls)].sort() : [...new Set(calls)];
  };
  const undone = (...order) => (javaTc === 'finishes' ? order.reverse() : order).map((index) => `rollback ${index}`);
  const expected = {
    committed: [],
    rolledBack: [],
    toCommit: ['commit 0', 'commit 1'],
    toRollBack: undone(2, 1, 0),
    committing: ['commit 0', 'commit 1'],
    commitRetrying: ['commit 1'],
    asyncCommitting: ['commit 0'],
    rollingBack: javaTc === 'left' ? undone(1) : undone(1, 0),
    rollbackRetrying: javaTc === 'left' ? undone(2, 1) : undone(1, 0),
    failed: [],
    timedOut: undone(0),
  };
  const names = Object.keys(expected);
  const isComplete = () => names.every((name) => heard(name).length >= expected[name].length);
  await until('every branch to hear', isComplete, 40_000).catch(() => {}); // The comparison says more.
  assert.deepEqual(Object.fromEntries(names.map((name) => [name, heard(name)])), expected);
  assert.equal(rm.callsFor(scene.committing.xid)[0].applicationData, CONTEXT);
  assert.equal(await tm.status(scene.failed.xid), 'RollbackFailed');
  assert.equal(await isFree('dirty:1'), false);
  await until('the rows to be free', () => rm.lockable('订单:é1,2;open:1;undo:1,2;retry:1,2,3;late:1', asker));
  await Promise.all([tm, probe, rm].map(({ wire }) => wire.close()));
}
