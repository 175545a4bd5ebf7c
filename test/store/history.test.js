// The same cases on each place where the history is kept.
import assert from 'node:assert/strict';
import { appendFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { asFlags } from '#bench/rig/coordinators.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { parseCommandLine } from '#server/config/flags.js';
import { loadConfiguration } from '#server/config/load.js';
import { openHistory } from '#server/wiring/history.js';
import { storeModeOf } from '#server/wiring/store.js';
import { systemClock } from '#store/base/runtime.js';
import { FileStorage } from '#store/history/file-storage.js';
import { History } from '#store/history/history.js';
import { startBackend } from '../faults/backends.js';
import { ManualClock } from '../support/manual-clock.js';
import { missing } from '../support/needs.js';
import { recordingLog } from '../support/stores.js';

const MiB = 1024 * 1024;
const DAY_MS = 86_400_000;
const PAGE = { offset: 0, limit: 100 };
const AWKWARD = `é中😀'"\\%_\0\ud800\n`;

const xidOf = (id) => `10.0.4.11:8091:${5639364095331999745n + BigInt(id)}`;

/** As large as a real failed rollback's. */
function eventOf(id, overrides) {
  const [branchId, resourceId] = [`${5639364095331999746n + BigInt(id)}`, 'jdbc:mysql://db.example:3306/stock'];
  const rm = 'stock:10.0.7.21:51234';
  return {
    ...{ kind: 'failed', atMs: Date.now(), node: '10.0.4.11:8091', xid: xidOf(id), status: 'RollbackFailed' },
    ...{ applicationId: 'shop', name: 'checkout(java.lang.String, int)', beginTimeMs: Date.now(), attempts: 1 },
    answers: [{ branchId, rm, text: 'the RM answered PhaseTwo_RollbackFailed_Unretryable' }],
    branches: [{ branchId, type: 'AT', status: 'Registered', resourceId, clientId: rm }],
    rows: [{ resourceId, table: 'account', pk: `${id}`, branchId }],
    ...overrides,
  };
}

const bytesIn = (folder) => readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);
const xidsIn = async (history, filter, page = PAGE) => (await history.find(filter, page)).events.map(({ xid }) => xid);

/** What the store itself says that it holds. A database's files also keep free pages, which it fills again. */
const SQL_BYTES = 'SELECT SUM(LENGTH(body) + LENGTH(id)) FROM verdict_history_v1';
const SIZES = {
  file: (space) => bytesIn(join(space.properties['store.file.dir'], 'verdict', 'history-v1')),
  redis: async (space) => (await space.sizes()).store,
  mariadb: async (space) => Number(await space.sql(SQL_BYTES)),
  mysql: async (space) => Number(await space.sql(SQL_BYTES)),
  postgres: async (space) => Number(await space.sql(SQL_BYTES)),
};

for (const [name, sizeOf] of Object.entries(SIZES)) {
  describe(name, { skip: name !== 'file' && missing(name === 'mysql' ? 'mysql80' : name) }, () => {
    let backend;
    before(async () => {
      backend = await startBackend(name);
    });
    after(() => backend.stop());

    async function open(t, space, { now = Date.now, properties } = {}) {
      const { settings } = await loadConfiguration(
        parseCommandLine(asFlags({ ...space.properties, ...properties })),
        {},
      );
      const log = recordingLog();
      const opened = await openHistory(storeModeOf(settings), settings, { now }, log);
      assert.deepEqual(log.lines, []);
      t.after(() => opened.history.close());
      return opened;
    }

    test('events come back whole after a restart, newest first, by any filter', async (t) => {
      const space = await backend.newSpace();
      const atMs = Date.now() - 1000;
      const events = [
        eventOf(10, { atMs, applicationId: AWKWARD, name: AWKWARD, reason: '"applicationId":"shop"' }),
        eventOf(20, { atMs: atMs + 1 }),
        eventOf(10, { atMs: atMs + 2, kind: 'repair', applicationId: 'other', rows: [], branches: [], answers: [] }),
        eventOf(0, { atMs: atMs + 3, xid: `no id ${AWKWARD}`, applicationId: 'other', name: '' }),
      ];
      const first = (await open(t, space)).history;
      for (const event of events) first.add(event);
      await first.close();
      const { history } = await open(t, space);
      for (const [filter, expected] of [
        [{}, [3, 2, 1, 0]],
        [{ xid: xidOf(10) }, [2, 0]],
        [{ xid: xidOf(10).replace('11', '12') }, []],
        [{ xid: events[3].xid }, [3]],
        [{ transactionId: 5639364095331999765n }, [1]],
        [{ branchId: 5639364095331999756n }, [0]],
        [{ applicationId: AWKWARD }, [0]],
        [{ applicationId: 'shop' }, [1]],
        [{ applicationId: 'sho%' }, []],
        [{ kind: 'repair' }, [2]],
        [{ table: 'account', pk: '20' }, [1]],
        [{ fromMs: atMs + 1, toMs: atMs + 2 }, [2, 1]],
      ]) {
        const wanted = { events: expected.map((at) => events[at]), hasMore: false };
        assert.deepEqual(await history.find(filter, PAGE), wanted, Object.keys(filter).join());
      }
      assert.deepEqual(await history.find({}, { offset: 1, limit: 2 }), {
        events: [events[2], events[1]],
        hasMore: true,
      });
    });

    test('after seven days they are removed', async (t) => {
      const space = await backend.newSpace();
      const first = (await open(t, space)).history;
      await first.save([eventOf(1)]);
      await first.save([eventOf(1, { kind: 'snapshot' })]);
      await first.close();
      const countAfter = async (days) => {
        const { history } = await open(t, space, { now: () => Date.now() + days * DAY_MS });
        return (await xidsIn(history, {}).finally(() => history.close())).length;
      };
      assert.deepEqual([await countAfter(6.9), await countAfter(7.1), await countAfter(0)], [2, 0, 0]);
    });

    test('100,000 failures stay within 64 MiB, and push out neither a repair nor what it erased', async (t) => {
      const space = await backend.newSpace();
      const { history } = await open(t, space);
      for (const kind of ['repair', 'snapshot']) assert.equal(await history.save([eventOf(0, { kind })]), true);
      let mostBytes = 0;
      for (let id = 1; id <= 100_000; id++) {
        history.add(eventOf(id));
        if (id % 5000 > 0) continue;
        while ((await xidsIn(history, {}, { offset: 0, limit: 1 }))[0] !== xidOf(id));
        mostBytes = Math.max(mostBytes, await sizeOf(space));
      }
      t.diagnostic(`at most ${(mostBytes / MiB).toFixed(1)} MiB`);
      assert.ok(mostBytes > 16 * MiB && mostBytes < 64 * MiB, `${mostBytes} bytes`);
      const countOf = async (id) => (await xidsIn(history, { xid: xidOf(id) })).length;
      assert.deepEqual([await countOf(0), await countOf(1), await countOf(75_000), history.dropped], [2, 0, 1, 0]);
    });

    test('under the smallest limit, thousands of retries leave the newest, and what was erased', async (t) => {
      const { history } = await open(t, await backend.newSpace(), { properties: { 'verdict.history.maxMiB': 4 } });
      await history.save([eventOf(0, { kind: 'snapshot' })]);
      for (let id = 1; id <= 2000; id += 20) {
        await history.save(Array.from({ length: 20 }, (_, at) => eventOf(id + at, { kind: 'repair' })));
        if (id > 100) assert.equal((await xidsIn(history, { xid: xidOf(id - 100) })).length, 1, `after ${id}`);
      }
      assert.deepEqual(
        [await xidsIn(history, { xid: xidOf(0) }), await xidsIn(history, { xid: xidOf(1) })],
        [[xidOf(0)], []],
      );
    });

    if (name === 'file') return;
    test("nodes read one another's latest notes", async (t) => {
      const space = await backend.newSpace();
      const [a, b] = [(await open(t, space)).board, (await open(t, space)).board];
      await a.exchange(new Map(Object.entries({ 'node/a': 'old', 'to/b': 'letter' })), '');
      await a.exchange(new Map([['node/a', 'new']]), '');
      const notes = await b.exchange(new Map([['node/b', '']]), 'node/');
      assert.deepEqual(Object.fromEntries(notes), { 'node/a': 'new', 'node/b': '' });
    });
  });
}

test('a line that a crash tore costs only that event', async () => {
  const folder = scratchFolder('history');
  const limits = { retentionMs: DAY_MS, bytesMax: 64 * MiB };
  for (const id of [1, 2]) {
    const history = new History(await FileStorage.open(folder), limits, systemClock, recordingLog());
    history.add(eventOf(id));
    assert.deepEqual(await xidsIn(history, {}), [xidOf(2), xidOf(1)].slice(-id));
    await history.close();
    appendFileSync(join(folder, 'history-v1', `events-000000000${id}.txt`), `0${Date.now()}1 7 {"kind":"fai`);
  }
});

test('while the storage is down events wait, up to a bound, and a repair learns that it was not stored', async () => {
  const [clock, log, stored] = [new ManualClock(), recordingLog(), []];
  let isDown = true;
  const storage = {
    async append(_lane, records) {
      if (isDown) throw new Error('down');
      stored.push(...records);
    },
    async trim() {},
  };
  const history = new History(storage, { retentionMs: DAY_MS, bytesMax: 64 * MiB }, clock, log);
  let taken = 0;
  for (let id = 0; id < 20_000; id++) if (history.add(eventOf(id))) taken++;
  assert.ok(taken > 5000 && taken < 10_000, `${taken}`);
  assert.equal(history.dropped, 20_000 - taken);
  assert.equal(await history.save([eventOf(0, { kind: 'snapshot' })]), false);
  isDown = false;
  await clock.advance(10_000);
  assert.equal(stored.length, taken + 1);
});
