// The rate on one hot row in simulated time, with clients that hold the database's row lock as Seata's AT client does.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startCore } from './harness.js';

const THREADS = 8;
const STATEMENT_MS = 2;
const OTHER_WORK_MS = 4;
const RETRY_INTERVAL_MS = 10;

/** How long `count` transactions take that each update the row `updates` times. */
async function msFor(count, updates, lockWaitMs) {
  const core = await startCore({ lockWaitMs });
  const { clock } = core;
  const sleep = (ms) => new Promise((resolve) => clock.after(ms, resolve));
  let databaseLock = Promise.resolve();

  /** One local transaction. It keeps the database's lock until its branch is registered or refused. */
  function tryUpdate(xid) {
    databaseLock = databaseLock.then(() => sleep(STATEMENT_MS)).then(() => core.register(xid, 'AT', 't:hot'));
    return databaseLock.then((result) => typeof result === 'bigint');
  }

  let [started, ended, lastEndMs] = [0, 0, 0];
  async function thread() {
    while (started++ < count) {
      const xid = await core.begin();
      for (let update = 0; update < updates; update++) {
        while (!(await tryUpdate(xid))) await sleep(RETRY_INTERVAL_MS);
      }
      await sleep(OTHER_WORK_MS);
      assert.equal(await core.commit(xid), 'Committed');
      [ended, lastEndMs] = [ended + 1, clock.elapsed()];
    }
  }
  const threads = Array.from({ length: THREADS }, thread);
  while (ended < count) await Promise.race([clock.advance(100), Promise.all(threads)]);
  return lastEndMs;
}

for (const updates of [2, 3]) {
  test(`with a hot row updated ${updates} times, holding keeps at least 0.9 of the rate of waitMs=0`, async () => {
    const ratio = (await msFor(200, updates, 0)) / (await msFor(200, updates, 25));
    assert.ok(ratio >= 0.9, `${ratio}`);
  });
}
