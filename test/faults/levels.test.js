import assert from 'node:assert/strict';
import { test } from 'node:test';
import { judgeLevel } from './levels.js';

const levelsOff = (valueAt) =>
  judgeLevel(
    Array.from({ length: 900 }, (_, at) => valueAt(at)),
    8,
  ).levelsOff;

test('a warm-up and a saw-tooth level off, and a leak under either does not', () => {
  for (const healthy of [(at) => 60 + Math.min(at, 150) / 2, (at) => at % 64]) {
    assert.equal(levelsOff(healthy), true);
    assert.equal(
      levelsOff((at) => healthy(at) + at / 10),
      false,
    );
  }
  assert.throws(() => judgeLevel([1, 2, 3], 8), /too few/);
});
