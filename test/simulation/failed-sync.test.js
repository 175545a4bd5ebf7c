import assert from 'node:assert/strict';
import { test } from 'node:test';
import { GlobalStatus } from '#codec/enums.js';
import { ManualClock } from '../support/manual-clock.js';
import { seededRandom } from '../support/random.js';
import { openOnDisk, openTransaction } from '../support/stores.js';
import { Drive } from './disk.js';

test('what is acknowledged after a failed sync and a restart survives a power cut', async () => {
  let fault;
  const drive = new Drive({ random: seededRandom(1), plan: {}, note() {}, strikes: (name) => name === fault });
  const start = () =>
    openOnDisk(
      drive.mount({ sleep: async () => {} }, () => {}),
      { clock: new ManualClock(), onFatal() {} },
    );

  let store = await start();
  fault = 'a failed sync';
  await assert.rejects(openTransaction(store, ['t:1'], { name: 'several sectors '.repeat(200) }), /EIO/);
  fault = undefined;
  store = await start();
  const acknowledged = await openTransaction(store, ['t:2']);
  drive.cutPower();
  store = await start();
  assert.equal((await store.read(acknowledged.xid)).status, GlobalStatus.Begin);
});
