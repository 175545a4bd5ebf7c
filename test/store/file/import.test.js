import assert from 'node:assert/strict';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { scratchFolder } from '#bench/rig/paths.js';
import { BranchStatus, BranchType, nameOf, GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { StoreOpenError } from '#store/contract.js';
import { applyPlan } from '#store/file/import/apply.js';
import { planImport } from '#store/file/import/plan.js';
import { checkFileStore, logFolderOf, openFileStore } from '#store/file/open.js';
import { finishWork, MANY_ROWS } from '../../interop/take-over-scene.js';
import { verdictFor } from '../../support/clients.js';
import { MemoryDisk } from '../../support/memory-disk.js';
import { openTransaction, storeContext } from '../../support/stores.js';
import { branch, global, xidOf } from './import-records.js';

const ALL = { offset: 0, limit: 100_000 };
const SCOPE = { namespace: 'prod', cluster: 'east' };
const OPEN = [global('add', 1), branch('add', 1, 11, 't:1')];

const fixture = (path) => fs.readFileSync(new URL(`../../fixtures/root-data/${path}`, import.meta.url));

function write(dir, files) {
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(dir, name)), { recursive: true });
    fs.writeFileSync(join(dir, name), Array.isArray(content) ? Buffer.concat(content) : content);
  }
  return dir;
}
const folderWith = (files) => write(scratchFolder('import'), files);

/** Opens the store, reads it whole, lets `action` use it, and closes it. */
async function start(dir, action = async () => {}) {
  const context = storeContext();
  const options = { dir, synced: true, compactAtBytes: 2 ** 26, liveBytesMax: 2 ** 30, groupScope: SCOPE };
  const store = await openFileStore(options, context);
  const [{ items: transactions }, { items: locks }] = [
    await store.listTransactions({}, ALL),
    await store.listLocks({}, ALL),
  ];
  const groups = await store.groups(SCOPE);
  await action(store).finally(() => store.close());
  return {
    transactions,
    groups,
    ids: transactions.map(({ xid }) => Number(xid.split(':').at(-1))),
    locks: locks.map(({ row, branchId, rollingBack }) => `${row.pk}@${branchId}${rollingBack ? '!' : ''}`).sort(),
    warnings: context.log.lines.filter(({ level }) => level === 'warn'),
  };
}
const imported = (...records) => start(folderWith({ '8091/root.data': records }));

function contentsOf(dir) {
  const names = fs.readdirSync(dir, { recursive: true }).sort();
  return names.map((name) => [name, fs.statSync(join(dir, name)).isFile() && fs.readFileSync(join(dir, name))]);
}

/** Both a start and a check refuse, and a log is neither made nor changed. */
async function assertRefused(dir, pattern) {
  const files = () => contentsOf(dir).filter(([, bytes]) => bytes);
  const before = files();
  const isExpected = (error) => error instanceof StoreOpenError && pattern.test(error.message);
  await assert.rejects(checkFileStore({ dir }, storeContext()), isExpected);
  await assert.rejects(start(dir), isExpected);
  assert.deepEqual(files(), before);
}

const RECORDED = {
  toCommit: 'Begin 2',
  toRollBack: 'Begin 3',
  committing: 'Committing 2',
  commitRetrying: 'CommitRetrying 1',
  asyncCommitting: 'AsyncCommitting 1',
  rollingBack: 'Rollbacking 2',
  rollbackRetrying: 'RollbackRetrying 2',
  timedOut: 'TimeoutRollbacking 1',
};
const RELEASES = {
  '1.4.2/root.data': RECORDED,
  '1.8.0/root.data': {
    ...RECORDED,
    ...{ commitRetrying: 'Committing 1', asyncCommitting: 'Begin 1', rollbackRetrying: 'Rollbacking 2' },
    ...{ failed: 'RollbackFailed 1', timedOut: 'Begin 1' },
  },
  '2.0.0/8091/root.data': { ...RECORDED, rollingBack: 'Rollbacking 1', failed: 'RollbackFailed 1' },
};

for (const [path, expected] of Object.entries(RELEASES)) {
  const [release, name] = [path.slice(0, 5), path.slice(6)];
  test(`what the Java TC ${release} wrote is imported, and its file is left as it was`, async () => {
    const dir = folderWith({ [name]: fixture(path) });
    const scene = JSON.parse(fixture(`${release}/scene.json`));
    const { transactions, warnings } = await start(dir);
    const summaries = transactions.map(({ name, status, branches }) => [
      name,
      `${nameOf(S, status)} ${branches.length}`,
    ]);
    assert.deepEqual(Object.fromEntries(summaries), expected);
    const { xid, applicationId, group, timeoutMs, branches } = transactions[1];
    assert.deepEqual({ xid, branchIds: branches.map(({ branchId }) => `${branchId}`) }, scene.toRollBack);
    assert.deepEqual([applicationId, group, timeoutMs], ['app', 'group', 2 ** 31 - 1]);
    assert.deepEqual([branches[1].lockKey, branches[2].type], [MANY_ROWS, BranchType.TCC]);
    assert.match(branches[2].applicationData, /订单 é/);
    assert.match(branches[2].clientId, /^app:127\.0\.0\.1:\d+$/);
    assert.deepEqual(fs.readFileSync(join(dir, name)), fixture(path));
    // That release logged an acknowledged commit as Begin.
    const doubted = warnings.map(({ xids }) => xids.includes(scene.asyncCommitting.xid));
    assert.deepEqual(doubted, release === '1.8.0' ? [true] : []);
  });
}

for (const release of ['0.5.1', '0.6.0']) {
  test(`the records of ${release} are understood`, async () => {
    const { transactions, locks } = await start(folderWith({ 'root.data': fixture(`${release}/root.data`) }));
    const [{ xid, status, beginTimeMs, branches }] = transactions;
    assert.match(xid, /^127\.0\.0\.1:8091:\d+$/);
    assert.deepEqual([status, beginTimeMs, locks], [S.RollbackRetrying, 1_560_000_000_000, ['1@1!', '2@1!']]);
    assert.deepEqual(
      branches.map(({ type }) => nameOf(BranchType, type)),
      ['AT', 'TCC'],
    );
  });
}

test('a node on another port finishes the recorded work, after a kill too', async (t) => {
  const node = await verdictFor(t, {}, { dir: folderWith({ '8091/root.data': fixture('2.0.0/8091/root.data') }) });
  assert.match(node.program.output, /Imported Seata's data.*transactions=9 failed=1/);
  await node.restart();
  await finishWork(node.port, JSON.parse(fixture('2.0.0/scene.json')), { javaTc: 'left' });
});

test('each status keeps or frees its rows, and only the ended ones go', async () => {
  const statuses = Object.values(S);
  const { ids, locks, transactions } = await imported(
    ...statuses.flatMap((s) => [
      global('add', s + 100),
      branch('add', s + 100, s, `t:${s}`),
      global('update', s + 100, s),
    ]),
  );
  assert.deepEqual(
    ids.map((id) => id - 100),
    [1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 17, 18, 19, 20],
  );
  assert.deepEqual(locks, ['1@1', '18@18', ...[4, 5, 6, 7, 12, 14, 17, 20].map((s) => `${s}@${s}!`)].sort());
  assert.deepEqual(
    transactions.flatMap(({ status, reason }) => (reason ? status : [])),
    [10, 12, 14, 16, 17],
  );
});

test('recent outcomes are remembered, and a change logged after the removal revives nothing', async () => {
  const ended = (id, status, beginTimeMs) => [global('add', id), global('remove', id, status, beginTimeMs)];
  const records = [...ended(1001, 'Committed'), ...ended(1002, 'Rollbacked'), ...ended(1003, 'Committed', 1)];
  const dir = folderWith({ '8091/root.data': [...records, global('update', 1001, 'Committing'), global('add', 0)] });
  const { ids } = await start(dir, async (store) => {
    const found = await Promise.all([1001, 1002, 1003].map((id) => store.read(xidOf(id))));
    assert.deepEqual(
      found.map(({ status }) => nameOf(S, status)),
      ['Committed', 'Rollbacked', 'Finished'],
    );
  });
  assert.deepEqual(ids, []);
});

test('both generations are read, and a restatement gives the order of branches', async () => {
  const older = [
    ...[branch('add', 1, 13, 't:3'), branch('add', 1, 14, 't:4'), branch('remove', 1, 14), branch('add', 9, 91, 't:9')],
    ...[global('add', 2), global('add', 1), branch('add', 1, 12, 't:2'), branch('add', 1, 13, 't:3')],
  ];
  const newer = [global('remove', 2), branch('update', 1, 12, 't:2', { status: 'PhaseOne_Done', data: 'new' })];
  const { transactions, locks } = await start(folderWith({ 'root.data.1': older, 'root.data': newer }));
  const branches = transactions.flatMap((one) => one.branches.map((b) => [b.branchId, b.status, b.applicationData]));
  assert.deepEqual(branches, [
    [12n, BranchStatus.PhaseOne_Done, 'new'],
    [13n, BranchStatus.Registered, ''],
  ]);
  assert.deepEqual(locks, ['2@12', '3@13']);
});

test('a row that Java gave to another transaction is not locked for a failed one again', async () => {
  const { locks } = await imported(
    ...[global('add', 1), branch('add', 1, 11, 't:a,b,c'), global('update', 1, 'RollbackFailed')],
    ...[global('add', 2), branch('add', 2, 21, 't:a'), global('remove', 2, 'Committed')],
    ...[global('add', 3), branch('add', 3, 31, 't:b,d')],
    ...[global('add', 4, 'RollbackFailed', 1), branch('add', 4, 41, 't:d,e')],
  );
  assert.deepEqual(locks, ['b@31', 'c@11!', 'd@31', 'e@41!']);
});

test('a file of many pieces is imported whole', async () => {
  const pair = (_, at) => [
    global('add', at + 1, 'Begin', at),
    branch('add', at + 1, at, `t:${at}`, { data: 'x'.repeat(999) }),
  ];
  const { ids, locks } = await imported(...Array.from({ length: 3000 }, pair).flat());
  assert.deepEqual([ids.length, ids.at(-1), locks.length], [3000, 3000, 3000]);
});

test('a last record that is cut or zeroed anywhere is ignored with a warning', async () => {
  const last = global('update', 1, 'Committing');
  const tails = Array.from({ length: last.length - 1 }, (_, at) => last.subarray(0, at + 1));
  for (const tail of [...tails, ...tails.map((start) => Buffer.concat([start], 4096))]) {
    const dir = folderWith({ '8091/root.data': [...OPEN, tail] });
    const { work, warnings } = await planImport({ dir, logFolder: logFolderOf(dir), port: 8091 }, storeContext());
    assert.deepEqual(
      [work.contents.state.transactions.get(xidOf(1)).status, warnings[0][1].bytes],
      [S.Begin, tail.length],
    );
  }
});

const lengthened = Buffer.from(OPEN[1]).fill(1, 1, 2);
const NOT_UNDERSTOOD = {
  'another format': [[Buffer.from('{"sessions": []}')], /at offset 0, no record has the length/],
  'an unknown status': [[...OPEN, global('update', 1, 21)], /unknown status 21/],
  'records behind a torn one': [[OPEN[0], OPEN[1].subarray(0, 30), ...OPEN], new RegExp(`offset ${OPEN[0].length},`)],
  'records behind a damaged length': [[OPEN[0], lengthened, OPEN[0]], /cut short, and others follow/],
  'a damaged id': [[Buffer.from(OPEN[0]).fill(7, 11, 12)], /xid does not end in its transaction id/],
  'a damaged gzip key': [[OPEN[0], branch('add', 1, 11, Buffer.from([0x1f, 0x8b, 8, 0]))], /cannot be imported/],
  'a row in GBK': [[OPEN[0], branch('add', 1, 11, Buffer.from('743ab6a9b5a5', 'hex'))], /is not in UTF-8/],
};
for (const [name, [records, pattern]] of Object.entries(NOT_UNDERSTOOD)) {
  test(`${name} stops the start`, () => assertRefused(folderWith({ '8091/root.data': records }), pattern));
}

test('group mappings are imported, and a broken file of them stops the start', async () => {
  const withGroups = (text) => folderWith({ '8091/root.data': '', '8091/vgroup_mapping.json': text });
  assert.deepEqual((await start(withGroups('{"orders":null,"库存":"unit"}'))).groups, ['orders', '库存']);
  assert.deepEqual((await start(withGroups(''))).groups, []);
  await assertRefused(withGroups('{"orders"'), /vgroup_mapping\.json cannot be imported/);
});

test("among several folders this port's is taken, and a doubt stops the start", async () => {
  const [own, other] = [[global('add', 1)], [global('add', 2)]];
  const withFlat = (files, modifiedSeconds) => {
    const dir = folderWith({ ...files, 'root.data': other });
    fs.utimesSync(join(dir, 'root.data'), modifiedSeconds, modifiedSeconds);
    return dir;
  };
  const { ids, warnings } = await start(
    withFlat({ '8091/root.data': own, '8092/root.data': other, 'raft/9091/x': '' }, 1),
  );
  assert.deepEqual([ids, warnings.length], [[1], 3]);
  assert.deepEqual((await start(withFlat({ '8091/root.data': '' }, 1))).ids, []);
  await assertRefused(withFlat({ '8091/root.data': own }, Date.now() / 1000 + 60), /several places/);
  await assertRefused(folderWith({ '8092/root.data': own, '8093/root.data': other }), /8092.*8093/);
});

test('the data of a TC whose port is still in use is not taken', async (t) => {
  const server = createServer().listen(0, '127.0.0.1');
  t.after(() => server.close());
  await once(server, 'listening');
  await assertRefused(folderWith({ [`${server.address().port}/root.data`]: OPEN }), /port is still in use/);
});

test('the import happens once, and a later write by a Java TC is noticed', async () => {
  const dir = folderWith({ '8091/root.data': OPEN });
  await start(dir, async (store) => {
    await store.move(xidOf(1), TRANSITIONS.commit, Date.now());
    await store.finish(xidOf(1), TRANSITIONS.committed);
  });
  const copy = folderWith({});
  fs.cpSync(dir, copy, { recursive: true });
  const again = await start(copy);
  assert.deepEqual([again.ids, again.warnings], [[], []]);

  write(dir, { '8091/root.data': [...OPEN, global('remove', 1)] });
  assert.match((await start(dir)).warnings[0].message, /left nothing unfinished/);
  assert.deepEqual((await start(dir)).warnings, []);
  write(dir, { '8091/root.data': [...OPEN, global('remove', 1), global('add', 2)] });
  await assertRefused(dir, /wrote to .*root\.data after Verdict took over, and it holds 1 unfinished/);
  fs.renameSync(logFolderOf(dir), join(dir, 'kept'));
  assert.deepEqual((await start(dir)).ids, [2]);
});

test("Seata's data that appears beside an existing log is noticed", async () => {
  const dir = folderWith({});
  await start(dir);
  assert.match((await start(write(dir, { '8092/root.data': OPEN }))).warnings[0].message, /not imported/);
  await assertRefused(write(dir, { '8091/root.data': OPEN }), /after Verdict took over/);
});

test('a crash or a failed write at any point of the import leaves nothing or everything', async () => {
  const seata = { '8091/root.data': fixture('2.0.0/8091/root.data'), '8091/vgroup_mapping.json': '{"orders":null}' };
  const dir = folderWith(seata);
  const plan = await planImport({ dir, logFolder: logFolderOf(dir), port: 8091 }, storeContext());
  const apply = (disk) => applyPlan(plan, { disk, dir, groupScope: SCOPE, newSalt: () => 7 }, storeContext());
  const [whole, moments] = [new MemoryDisk(), []];
  whole.onOperation = () => moments.push(whole.copy());
  await apply(whole);
  assert.ok(moments.length > 8);
  const failures = moments.map(async (_, failing) => {
    const disk = new MemoryDisk();
    let count = 0;
    disk.onOperation = () => assert.notEqual(count++, failing, 'no space left');
    await assert.rejects(apply(disk), /no space left/);
    return disk;
  });
  const expected = await start(dir);
  for (const { files } of [...moments, ...(await Promise.all(failures)), whole]) {
    const left = folderWith(seata);
    write(logFolderOf(left), Object.fromEntries(files));
    assert.deepEqual(await start(left), expected);
    assert.deepEqual(
      fs.readdirSync(logFolderOf(left)).filter((name) => !name.endsWith('.log')),
      ['import.json'],
    );
  }
});

test('a file that grows during the import is not taken', async () => {
  const dir = folderWith({ '8091/root.data': OPEN });
  const plan = await planImport({ dir, logFolder: logFolderOf(dir), port: 8091 }, storeContext());
  fs.appendFileSync(join(dir, '8091/root.data'), global('update', 1, 'Committing'));
  const disk = new MemoryDisk();
  await assert.rejects(applyPlan(plan, { disk, dir, newSalt: () => 7 }, storeContext()), /still writing/);
  assert.ok(!(await disk.list()).some((name) => /^\d+\.log$/.test(name)));
});

test('a check tells what a start would find, and writes nothing', async () => {
  const dir = folderWith({ '8091/root.data': OPEN });
  const report = (place = dir) => {
    const before = contentsOf(dir);
    return checkFileStore({ dir: place }, storeContext()).finally(() => assert.deepEqual(contentsOf(dir), before));
  };
  const check = async (place) => (await report(place)).summary;
  assert.match(await check(), /has no log yet\. A start imports 1 unfinished/);
  assert.match(await check(join(dir, 'new/deep')), /has no log yet$/);
  await assert.rejects(check(join(dir, '8091/root.data')), /Cannot open the file store/);
  await start(dir, async (store) => {
    await openTransaction(store);
    assert.match(await check(), /is sound and holds 2 unfinished transaction\(s\)$/);
  });
  const segment = join(logFolderOf(dir), '0000000002.log');
  fs.appendFileSync(segment, 'torn');
  assert.match(await check(), /is sound/);
  assert.match((await report()).warnings.join(), /^The log ends in an unfinished write.*"bytes":4/);
  fs.writeFileSync(segment, fs.readFileSync(segment).fill(1, 50, 60));
  await assert.rejects(check(), /fails its checksum/);
});
