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

/**
 * For `durationMs`, one transaction after another takes a row, and a rival asks for it. The holder commits 5 ms later,
 * unless it `needsRowAgain`: then it stands still until the rival is refused. Tells how the rivals fared.
 */
async function contend(core, durationMs, rowAt, needsRowAgain) {
  const tally = { turns: 0, granted: 0, lostMs: 0 };
  for (const endMs = core.clock.elapsed() + durationMs; core.clock.elapsed() < endMs; tally.turns++) {
    const [holder, rival, row] = [await core.begin(), await core.begin(), rowAt(tally.turns)];
    await core.register(holder, 'AT', row);
    const askedMs = core.clock.elapsed();
    const asking = core.register(rival, 'AT', row).then((result) => {
      if (typeof result === 'bigint') tally.granted++;
      else tally.lostMs += core.clock.elapsed() - askedMs;
    });
    await core.clock.advance(needsRowAgain(row) ? 25 : 5);
    await core.commit(holder);
    await asking;
    await core.commit(rival);
  }
  return tally;
}

for (const [where, rowAt] of [
  ['one row', () => 't:hot'],
  ['many rows', (turn) => `t:${turn}`],
]) {
  test(`holds on ${where} all but stop while holders need the row again, and come back afterwards`, async () => {
    const core = await startCore();
    const paying = await contend(core, 500, rowAt, () => false);
    assert.equal(paying.granted, paying.turns);
    await contend(core, 1000, rowAt, () => true);
    const { lostMs } = await contend(core, 10_000, rowAt, () => true);
    assert.ok(lostMs > 0 && lostMs <= 250, `${lostMs} ms`);
    await core.clock.advance(1250);
    const payingAgain = await contend(core, 500, rowAt, () => false);
    assert.equal(payingAgain.granted, payingAgain.turns);
  });
}

test('a row where holding pays keeps its holds, and buys none for a row of its table where it does not', async () => {
  const core = await startCore();
  const rowAt = (turn) => (turn % 2 === 0 ? 't:once' : 't:twice');
  const { turns, granted, lostMs } = await contend(core, 9000, rowAt, (row) => row === 't:twice');
  assert.equal(granted, turns / 2);
  assert.ok(lostMs <= 275, `${lostMs} ms`);
});

test('many waiters that run out together count as one loss', async () => {
  const { core, ask } = await rivals();
  for (let count = 0; count < 20; count++) ask(await core.begin(), 't:a');
  await core.clock.advance(25);
  const asked = ask(await core.begin(), 't:a');
  await core.clock.advance(0);
  assert.equal(asked.state, 'held');
});
