import assert from 'node:assert/strict';
import { test } from 'node:test';
import { XidMap } from '#store/base/hash-table.js';
import { seededRandom } from '../../support/random.js';

test('an XidMap behaves as a Map while it grows, churns and shrinks', () => {
  const [random, ours, reference] = [seededRandom(1), new XidMap(), new Map()];
  for (const addShare of [0.9, 0.5, 0, 0.6]) {
    for (let step = 0; step < 50_000; step++) {
      // Hosts differ before the hashed digits, so their xids collide.
      const xid = `host${random.below(3)}:8091:${10 ** 9 + random.below(2000)}`;
      assert.equal(ours.get(xid), reference.get(xid));
      if (random.chance(addShare)) for (const map of [ours, reference]) map.set(xid, step);
      else assert.equal(ours.delete(xid), reference.delete(xid));
    }
    assert.deepEqual([ours.size, ours.values()], [reference.size, [...reference.values()]]);
  }
});
