import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Registration } from '#server/registry/registration.js';
import { ManualClock } from '../../support/manual-clock.js';
import { recordingLog } from '../../support/stores.js';

function setUp(renew) {
  const [clock, log, calls] = [new ManualClock(), recordingLog(), []];
  const registry = {
    name: 'test',
    periodMs: 30_000,
    async renew() {
      calls.push(clock.elapsed());
      await renew(clock);
    },
    leave: async () => void calls.push(`left at ${clock.elapsed()}`),
  };
  return { clock, log, calls, registration: new Registration(registry, clock, log) };
}

const takingASecond = (clock) => new Promise((resolve) => clock.after(1000, resolve));

test('retries sooner than it renews, and does not flood the log', async () => {
  const { clock, log, calls, registration } = setUp((clock) => assert.ok(clock.elapsed() >= 70_000));
  await registration.renewNow();
  await clock.advance(130_000);
  assert.deepEqual([...calls.slice(0, 2), ...calls.slice(-3)], [0, 2000, 70_000, 100_000, 130_000]);
  assert.deepEqual(
    log.lines.map(({ level }) => level),
    ['warn', 'warn', 'info'],
  );
});

test('requests during a renewal share one more, and leave one timer', async () => {
  const { clock, calls, registration } = setUp(takingASecond);
  registration.renewNow();
  await clock.advance(500);
  for (let count = 0; count < 5; count++) registration.renewNow();
  await clock.advance(40_000);
  assert.deepEqual(calls, [0, 1000, 32_000]);
});

test('leaves only after the renewal under way, and never renews again', async () => {
  const { clock, calls, registration } = setUp(takingASecond);
  registration.renewNow();
  await clock.advance(500);
  registration.leave();
  registration.renewNow();
  await clock.advance(100_000);
  assert.deepEqual(calls, [0, 'left at 1000']);
});
