import assert from 'node:assert/strict';
import { test } from 'node:test';
import { LockBuckets } from '#store/file/lock-buckets.js';
import { rowOf } from '#store/rows.js';
import { seededRandom } from '../../support/random.js';

test('the buckets behave as a Map by row key while they grow, churn and shrink', () => {
  const [random, ours, reference] = [seededRandom(1), new LockBuckets(), new Map()];
  // The first two are two ways to write one key.
  const tables = [
    ['db^^^a', 'b'],
    ['db', 'a^^^b'],
    ['db', '表'],
  ];
  for (const addShare of [0.95, 0, 0, 0.5]) {
    for (let step = 0; step < 100_000; step++) {
      const row = rowOf(...random.pick(tables), String(random.below(15_000)));
      const lock = ours.find(row);
      assert.equal(lock?.holder, reference.get(row.key));
      if (random.chance(addShare)) {
        if (lock === undefined) reference.set(row.key, ours.add(row, step).holder);
      } else if (reference.delete(row.key)) {
        ours.remove(lock);
      }
    }
  }
});
