import assert from 'node:assert/strict';
import { test } from 'node:test';
import { NEW, nextState } from '#server/core/job-state.js';
import { BrokenInvariant } from '#store/base/assert.js';

const running = (afterwards) => ({ name: 'running', isRetry: true, afterwards, hasLease: false, attendedAtMs: 0 });
const STATES = {
  new: NEW,
  queued: { name: 'queued' },
  resting: { name: 'resting', delayMs: 5 },
  done: { name: 'done' },
  carry: running('carry on'),
  look: running('look again'),
  once: running('run at once'),
  over: running('start over'),
};

// The state that each event leads to from each state above, in that order. A dash is an event that cannot happen there.
const TABLE = `
  decided               | carry   queued queued  - once    once    once   over
  adopted               | queued  queued resting - look    look    once   over
  saga reported         | resting queued resting - look    look    once   over
  RM connected          | queued  queued queued  - once    once    once   over
  changed               | queued  queued queued  - over    over    over   over
  timer fired           | -       -      queued  - -       -       -      -
  turn came             | -       carry  -       - -       -       -      -
  lease asked           | -       -      -       - carry   look    once   over
  attempt ended:nothing | -       -      -       - done    done    queued queued
  attempt ended:halted  | -       -      -       - done    resting queued queued
  attempt ended:work    | -       -      -       - resting resting queued queued`;

const labelOf = ({ name, afterwards }) =>
  Object.keys(STATES).find((label) => STATES[label].name === name && STATES[label].afterwards === afterwards);

test('every event leads from every state to the one in the table, and leaves the old state as it was', () => {
  for (const line of TABLE.trim().split('\n')) {
    const [title, expected] = line.split('|').map((part) => part.trim());
    const [name, left] = title.split(':');
    const reached = Object.values(STATES).map((state) => {
      try {
        return labelOf(nextState(Object.freeze(state), { name, left, nowMs: 7, delayMs: 9 }));
      } catch (error) {
        if (error instanceof BrokenInvariant) return '-';
        throw error;
      }
    });
    assert.deepEqual(reached, expected.split(/ +/), title);
  }
});

test('a state carries the facts of the event that led to it', () => {
  const first = nextState(NEW, { name: 'decided', nowMs: 7 });
  assert.deepEqual(first, { ...STATES.carry, isRetry: false, attendedAtMs: 7 });
  assert.deepEqual(nextState(first, { name: 'lease asked', nowMs: 8 }), { ...first, hasLease: true, attendedAtMs: 8 });
  assert.equal(nextState(first, { name: 'attempt ended', left: 'work', delayMs: 9 }).delayMs, 9);
  assert.deepEqual(nextState(STATES.queued, { name: 'turn came', nowMs: 0 }), STATES.carry);
});
