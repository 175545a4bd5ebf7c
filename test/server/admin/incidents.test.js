// What goes wrong in practice, on every store. Work begins on the first node, and the operator uses the last.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { startBackend } from '../../faults/backends.js';
import { missing } from '../../support/needs.js';
import { plantOrphanedLock } from '../cluster-rows.js';
import { operatedNode } from './operator.js';
import { DIRTY, stuck } from './stuck.js';

const HOUR_MS = 3_600_000;
const FORCE_DELETE = ['DELETE', 'console/globalSession/forceDeleteGlobalSession'];
const FORCE_DELETE_BRANCH = ['DELETE', 'console/branchSession/forceDeleteBranchSession'];
const SECRET_RESOURCE = 'app:hunter2@tcp(db:3306)/orders';
const MASKED_RESOURCE = 'app:***@tcp(db:3306)/orders';

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const stepOf = ({ kind, repair, status }) => (kind === 'repair' ? repair.action : kind === 'finished' ? status : kind);

/** `scene` has the `nodes`, their `space` and its `backend`. */
function incidents(scene) {
  const { nodes } = scene;
  const api = (...args) => nodes.at(-1).api(...args);
  const ask = async (name, parameters) => (await api('GET', `verdict/${name}`, parameters)).data;
  const live = async (xid) => (await ask('transaction', { xid })).live;
  const timelineOf = async (xid) => (await ask('history', { xid })).events.toReversed();
  const eventOf = (xid, kind) => until(kind, async () => (await timelineOf(xid)).find((event) => event.kind === kind));
  const ends = (tm, xid, outcome) => until(outcome, async () => (await tm.status(xid)) === outcome);
  const clients = (resources, options) => Promise.all([nodes[0].tm(), nodes[0].rm({ resources, ...options })]);
  /** The xids whose timelines must survive a restart. */
  const remembered = [];

  test('a branch whose service is gone is force-deleted, and the branch behind it is rolled back', async () => {
    const [tm, bank] = await clients(['bank']);
    const gone = await nodes[0].rm({ applicationId: 'gone', resources: ['coupons'] });
    const xid = await tm.begin();
    await bank.register(xid, { lockKey: 'account:1' });
    const branchId = `${await gone.register(xid, { type: 'TCC', applicationData: '{"coupon":7}' })}`;
    gone.wire.socket.destroy();
    await tm.rollback(xid);
    await until('the cause', async () => (await live(xid)).cause === 'rm-absent');
    assert.deepEqual([(await live(xid)).waitingFor.branchId, bank.calls], [branchId, []]);

    assert.equal((await api(...FORCE_DELETE_BRANCH, { xid, branchId })).code, '200');
    await ends(tm, xid, 'Rollbacked');
    assert.deepEqual([...new Set(bank.calls.map(({ decision }) => decision))], ['rollback']);
    assert.equal(await bank.lockable('account:1'), true);
    const [erased, ...others] = (await eventOf(xid, 'snapshot')).branches;
    assert.deepEqual([erased.resourceId, erased.applicationData, others], ['coupons', '{"coupon":7}', []]);
    await eventOf(xid, 'finished');
    const steps = (await timelineOf(xid)).map(stepOf);
    assert.equal(steps[0], 'retrying');
    assert.deepEqual(
      steps.filter((step) => step !== 'retrying'),
      ['force-delete-branch', 'snapshot', 'Rollbacked'],
    );
    remembered.push(xid);
  });

  test('once the failed branch is deleted, the advice is to retry and no healthy branch is blamed', async () => {
    const [tm, healthy] = await clients(['healthy']);
    const answer = ({ decision }) => (decision === 'rollback' ? 'PhaseTwo_RollbackFailed_Unretryable' : undefined);
    const dirty = await nodes[0].rm({ resources: ['dirty'], answer });
    const xid = await tm.begin();
    await healthy.register(xid, { lockKey: 'a:1' });
    const branchId = await dirty.register(xid, { lockKey: 'b:1' });
    assert.equal(await tm.rollback(xid), 'RollbackFailed');
    await until('the RM is seen', async () => {
      const { reachableAt, reachableVia } = (await live(xid)).waitingFor;
      return reachableAt ?? reachableVia;
    });
    const deletion = await api('DELETE', 'console/branchSession/deleteBranchSession', { xid, branchId });
    assert.equal(deletion.message, 'success');
    const { cause, waitingFor } = await live(xid);
    assert.deepEqual([cause, waitingFor], ['branch-deleted', null]);
    assert.equal((await api('PUT', 'console/globalSession/changeGlobalStatus', { xid })).message, 'success');
    assert.deepEqual([await tm.status(xid), healthy.calls.length], ['Rollbacked', 1]);
  });

  test('open transactions that block a branch or a lock query are flagged, and can be rolled back now', async () => {
    const [tm, rm] = await clients(['blocked']);
    const [quiet, ...blockers] = await times(3, () => tm.begin(HOUR_MS));
    for (const [at, xid] of [quiet, ...blockers].entries()) await rm.register(xid, { lockKey: `account:${at}` });
    assert.equal(await rm.register(quiet, { lockKey: 'account:1' }), 'LockKeyConflict');
    assert.equal(await rm.lockable('account:2'), false);
    await until('both are flagged', async () => (await ask('conditions')).blocking === 2);
    const listed = (await ask('transactions', { state: 'attention' })).filter(({ cause }) => cause === 'blocking');
    assert.deepEqual(listed.map(({ xid }) => xid).sort(), blockers.toSorted());

    const [xid, committed] = blockers;
    assert.equal((await api('PUT', 'verdict/rollback', { xid })).message, 'success');
    await ends(tm, xid, 'Rollbacked');
    assert.deepEqual([await rm.lockable('account:1'), await tm.commit(xid)], [true, 'Finished']);
    const { repair, rows, branches } = await eventOf(xid, 'repair');
    assert.deepEqual(repair, { action: 'rollback', user: 'ada', peer: '127.0.0.1', was: 'Begin', result: 'done' });
    assert.deepEqual([rows.map(({ pk }) => pk), branches.length], [['1'], 1]);

    await tm.commit(committed);
    assert.equal((await api('PUT', 'verdict/rollback', { xid: committed })).success, false);
    await ends(tm, committed, 'Committed');
    await until('none is flagged', async () => (await ask('conditions')).blocking === 0);
    await tm.rollback(quiet);
    remembered.push(xid);
  });

  test("in a race with the application's commit, a repair or the commit wins whole", async () => {
    const [tm, rm] = await clients(['race']);
    await times(24, async (at) => {
      const xid = await tm.begin();
      await rm.register(xid, { type: 'TCC' });
      const [route, outcome] = at % 2 ? [['PUT', 'verdict/rollback'], 'Rollbacked'] : [FORCE_DELETE, 'RollbackFailed'];
      const repairing = api(...route, { xid, ifDecision: 'none' });
      // Each round trip lets the repair get further ahead.
      for (let delay = 0; delay < at; delay++) await ask('activity');
      const [told, { success }] = await Promise.all([tm.commit(xid), repairing]);
      assert.equal(told, success ? 'Finished' : 'Committed');
      await ends(tm, xid, success ? outcome : 'Committed');
      const heard = [...new Set(rm.callsFor(xid).map(({ decision }) => decision))];
      assert.deepEqual(heard, success ? (at % 2 ? ['rollback'] : []) : ['commit']);
    });
    const { xid, status } = await stuck(nodes, 'CommitFailed');
    assert.match((await api(...FORCE_DELETE, { xid, ifDecision: 'none' })).message, /while it is CommitFailed/);
    assert.equal((await api(...FORCE_DELETE, { xid, ifDecision: 'open' })).code, '400');
    assert.equal(await status(), 'CommitFailed');
    assert.equal((await api(...FORCE_DELETE, { xid, ifDecision: 'commit' })).code, '200');
  });

  test('300 failures of one RM each have a log line, are one group, and are retried together', async () => {
    const [tm, rm] = await clients(['many'], { answer: () => 'PhaseTwo_RollbackFailed_Unretryable' });
    const other = await stuck(nodes, 'RollbackFailed');
    const xids = await times(300, async (at) => {
      const xid = await tm.begin();
      await rm.register(xid, { lockKey: `account:${at}` });
      await tm.rollback(xid);
      return xid;
    });
    const logged = () => nodes.map(({ program }) => program.output).join('');
    await until('each is logged', () => xids.every((xid) => logged().includes(`needs an operator xid=${xid} `)));
    const { id, count, example } = await until('the group and its RM are seen', async () => {
      const [largest] = (await ask('causes')).groups;
      const { reachableAt, reachableVia } = largest.example.waitingFor;
      return (reachableAt ?? reachableVia) && largest;
    });
    assert.deepEqual([count, example.cause, example.waitingFor.resourceId], [300, 'data-changed', 'many']);
    assert.equal((await api('GET', 'verdict/transactions', { group: id })).total, 300);

    rm.answer = ({ xid }) => (xid === xids[7] ? 'PhaseTwo_RollbackFailed_Unretryable' : undefined);
    const { tried, finished, problem } = (await api('PUT', 'verdict/retryAll', { group: id })).data;
    assert.deepEqual([tried, finished, other.calls.length], [300, 299, 1]);
    assert.match(problem, /did not finish and is RollbackFailed/);
    await eventOf(xids[0], 'finished');
    const timeline = await timelineOf(xids[0]);
    assert.deepEqual(timeline.map(stepOf), ['failed', 'retry', 'Rollbacked']);
    const [{ answers, rows, branches }] = timeline;
    assert.deepEqual([answers[0].rm, rows[0].pk], [branches[0].clientId, '0']);
    remembered.push(xids[0]);
  });

  test('a timeout has a timeline, and a plain commit or rollback has none', async () => {
    const [tm, rm] = await clients(['plain']);
    const plain = [];
    for (const [end, type] of [
      ['commit', 'AT'],
      ['commit', 'TCC'],
      ['rollback', 'AT'],
    ]) {
      plain.push(await tm.begin());
      await rm.register(plain.at(-1), { type, lockKey: 't:1' });
      await tm[end](plain.at(-1));
    }
    const xid = await tm.begin(1);
    await eventOf(xid, 'finished');
    await eventOf(xid, 'timed-out');
    assert.deepEqual((await timelineOf(xid)).map(stepOf), ['timed-out', 'TimeoutRollbacked']);
    assert.deepEqual(await Promise.all(plain.map(timelineOf)), [[], [], []]);
  });

  test('force-delete keeps every row that must be mended, and no password is shown or stored', async () => {
    const { xid, rm } = await stuck(nodes, 'Begin', { resourceId: SECRET_RESOURCE, pk: 'first' });
    const keys = Array.from({ length: 1500 }, (_, at) => `${at}`);
    await rm.register(xid, { lockKey: `ledger:${keys}` });
    const shown = [await live(xid), await ask('locks'), await ask('clients'), await ask('search', { q: 'ledger:7' })];
    assert.equal((await api(...FORCE_DELETE, { xid })).code, '200');
    const snapshots = (await timelineOf(xid)).filter(({ kind }) => kind === 'snapshot');
    const rows = snapshots.flatMap((event) => event.rows ?? []);
    assert.deepEqual(rows.map(({ pk }) => pk).sort(), [...keys, 'first'].sort());
    assert.deepEqual([...new Set(rows.map(({ resourceId }) => resourceId))], [MASKED_RESOURCE]);
    assert.equal(snapshots.flatMap((event) => event.branches ?? []).length, 2);
    const [newest] = (await ask('history', { kind: 'repair' })).events;
    assert.deepEqual([newest.xid, newest.repair.action, newest.repair.user], [xid, 'force-delete', 'ada']);
    const logs = nodes.map(({ program }) => program.output);
    assert.doesNotMatch(JSON.stringify([shown, snapshots, logs]), /hunter2/);
    remembered.push(xid);
  });

  test('search takes what people paste, and lists filter by application and time', async () => {
    const options = { resourceId: 'jdbc:mysql://db/shop', pk: '4242', name: 'placeOrder(int)', applicationId: 'till' };
    const { xid, branchId } = await stuck(nodes, 'RollbackFailed', options);
    for (const q of [
      ...['4242', 'ACCOUNT:4242', 'account：4242', 'account:41,4242', 'ledger:9;account:4242', '`account`:4242'],
      'jdbc:mysql://db/shop^^^account^^^4242',
      'get global lock fail, xid:10.0.0.9:8091:5639364095331999745, lockKeys:account:4242',
    ]) {
      assert.deepEqual(
        (await ask('search', { q })).rows.map((row) => row.xid),
        [xid],
        q,
      );
      assert.deepEqual(
        (await ask('locks', { q })).map((row) => row.xid),
        [xid],
        q,
      );
    }
    const texts = [xid, xid.split(':')[2], branchId, 'placeOrder(int)'];
    const found = async (q, where) => (await ask('search', { q }))[where].map((one) => one.xid);
    for (const q of [...texts, 'placeorder', 'till']) assert.deepEqual(await found(q, 'transactions'), [xid], q);
    assert.ok((await found('shop', 'transactions')).includes(xid));

    const { beginTimeMs } = await live(xid);
    const { atMs } = await eventOf(xid, 'failed');
    const lists = {
      transactions: [beginTimeMs, (filter) => ask('transactions', { state: 'attention', ...filter })],
      history: [atMs, async (filter) => (await ask('history', filter)).events],
    };
    for (const [name, [ms, list]] of Object.entries(lists)) {
      const filters = [
        { applicationId: 'shop', from: ms, to: ms },
        { applicationId: 'x' },
        { from: ms + 1 },
        { to: ms - 1 },
      ];
      const has = await Promise.all(filters.map(async (filter) => (await list(filter)).some((one) => one.xid === xid)));
      assert.deepEqual(has, [true, false, false, false], name);
    }
    await api(...FORCE_DELETE, { xid });
    for (const q of [...texts, 'account:4242']) assert.deepEqual(await found(q, 'history'), [xid], q);
  });

  if (scene.isShared) {
    test('a lock that a Java TC left is shown, counted and freed, but a live one is not', async () => {
      const xid = await plantOrphanedLock(scene.space, 77);
      const [, rm] = await clients(['left']);
      const held = await stuck(nodes, 'RollbackFailed');
      await until('it is counted', async () => (await ask('conditions')).orphanedLocks === 1);
      assert.deepEqual(await ask('transaction', { xid }), { xid, live: null, outcome: null, orphanedLocks: 1 });
      assert.deepEqual(
        (await ask('locks', { orphaned: true })).map((lock) => [lock.xid, lock.holder]),
        [[xid, null]],
      );
      assert.match((await api('DELETE', 'verdict/unlock', { xid: held.xid })).message, /is live/);
      assert.equal((await api('DELETE', 'verdict/unlock', { xid: `${held.xid} ` })).success, false);
      assert.deepEqual([await held.isFree(), await rm.lockable('t:77')], [false, false]);
      assert.equal((await api('DELETE', 'verdict/unlock', { xid })).message, 'success');
      assert.deepEqual([await rm.lockable('t:77'), (await ask('conditions')).orphanedLocks], [true, 0]);
      assert.deepEqual(
        (await eventOf(xid, 'snapshot')).rows.map(({ pk }) => pk),
        ['77'],
      );
      remembered.push(xid);
    });

    test("any node shows all nodes, their clients, their summed work and a peer's RM's answer", async () => {
      const addresses = nodes.map(({ port }) => `127.0.0.1:${port}`);
      const { xid } = await stuck(nodes.slice(0, 1), 'RollbackRetrying', { applicationId: 'on-peer' });
      const { cause, waitingFor } = await until('the answer', async () => {
        const view = await live(xid);
        return view.lastError.endsWith(DIRTY) && view;
      });
      assert.deepEqual([cause, waitingFor.reachableAt, waitingFor.reachableVia.node], ['retrying', null, addresses[0]]);
      const clientsIn = async (scope) =>
        (await ask('clients', { scope, applicationId: 'on-peer' })).map(({ node }) => node);
      assert.deepEqual([await clientsIn('cluster'), await clientsIn('')], [[addresses[0]], []]);

      const open = await Promise.all(nodes.map(async (node) => (await node.tm()).begin(HOUR_MS)));
      for (const node of nodes) {
        const view = await until('the sum has both', async () => {
          const { data } = await node.api('GET', 'verdict/cluster');
          const own = data.nodes.map(({ facts }) => facts?.open);
          return own.every(Boolean) && data.samples.at(-1)?.open === own[0] + own[1] && data;
        });
        const states = view.nodes.map(({ address, state }) => [address, state]);
        assert.deepEqual(
          states,
          addresses.toSorted().map((address) => [address, 'ready']),
        );
      }
      for (const one of [xid, ...open]) await api(...FORCE_DELETE, { xid: one });
    });
  }

  test('the timelines are there after every node restarts', async () => {
    const timelines = await Promise.all(remembered.map(timelineOf));
    await Promise.all(nodes.map((node, at) => node.restart(at === 0 ? 'SIGKILL' : 'SIGTERM')));
    assert.deepEqual(await Promise.all(remembered.map(timelineOf)), timelines);
  });

  if (!scene.isShared) return;
  test('when the store is down, the node says so and what that means', async () => {
    await scene.backend.service.stop();
    await until('the node knows', async () => (await ask('conditions')).storeProblem);
    assert.match((await api('GET', 'verdict/census')).message, /^the store is down .*keep their rows/);
    assert.ok((await ask('cluster')).nodes.some(({ isSelf }) => isSelf));
  });
}

describe('incidents', { concurrency: 2 }, () => {
  for (const name of ['file', 'redis', 'mariadb', 'postgres']) {
    describe(name, { skip: name !== 'file' && missing(name), concurrency: 1 }, () => {
      const [scene, stops] = [{ nodes: [], isShared: name !== 'file' }, []];
      before(async () => {
        scene.backend = await startBackend(name);
        scene.space = await scene.backend.newSpace();
        const start = () => operatedNode({ after: (stop) => stops.push(stop) }, scene.space.properties);
        scene.nodes.push(...(await times(scene.backend.nodes, start)));
      });
      after(() => Promise.all([...stops.map((stop) => stop()), scene.backend.stop()]));
      incidents(scene);
    });
  }
});
