import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ExceptionCode } from '#codec/enums.js';
import { startCore } from './harness.js';

/** Two transactions that hold one row each, and a registration whose result can be looked at without waiting. */
async function rivals(options) {
  const core = await startCore(options);
  const [a, b] = [await core.begin(), await core.begin()];
  await core.register(a, 'AT', 't:a');
  await core.register(b, 'AT', 't:b');
  const ask = (xid, lockKey) => {
    const asked = { state: 'held' };
    core.register(xid, 'AT', lockKey).then((result) => {
      asked.state = result.code === ExceptionCode.LockKeyConflict ? 'conflict' : typeof result;
    });
    return asked;
  };
  return { core, a, b, ask };
}

test('a waiter is refused when the wait runs out, and not before', async () => {
  const { core, b, ask } = await rivals();
  const asked = ask(b, 't:a');
  await core.clock.advance(24);
  assert.equal(asked.state, 'held');
  await core.clock.advance(1);
  assert.equal(asked.state, 'conflict');
});

test('a wait of 0 refuses at once', async () => {
  const { core, b, ask } = await rivals({ lockWaitMs: 0 });
  const asked = ask(b, 't:a');
  await core.clock.advance(0);
  assert.equal(asked.state, 'conflict');
});

test('a waiter is refused the moment the holder starts to roll back', async () => {
  const { core, a, b, ask } = await rivals();
  core.answer = () => new Promise(() => {});
  const asked = ask(b, 't:a');
  await core.clock.advance(0);
  core.rollback(a);
  await core.clock.advance(0);
  assert.equal(asked.state, 'conflict');
});

test('a wait that would close a cycle is refused at once', async () => {
  const { core, a, b, ask } = await rivals();
  const c = await core.begin();
  await core.register(c, 'AT', 't:c');
  const asked = [ask(a, 't:b'), ask(b, 't:c'), ask(c, 't:a')];
  await core.clock.advance(0);
  assert.deepEqual(
    asked.map(({ state }) => state),
    ['held', 'held', 'conflict'],
  );
});

test('a newcomer does not overtake a waiter', async () => {
  const { core, a, b, ask } = await rivals();
  const newcomer = await core.begin();
  const first = ask(b, 't:a');
  await core.clock.advance(0);
  core.commit(a);
  const second = ask(newcomer, 't:a');
  await core.clock.advance(0);
  assert.deepEqual([first.state, second.state], ['bigint', 'held']);
});
