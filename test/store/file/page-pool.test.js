import assert from 'node:assert/strict';
import { test } from 'node:test';
import { PagePool } from '#store/file/page-pool.js';
import { seededRandom } from '../../support/random.js';

test('pages keep their bytes and fill the fewest slabs, in whatever order they are given back', () => {
  const [random, pool, held] = [seededRandom(1), new PagePool(8), []];
  for (const takeShare of [0.9, 0.5, 0.2, 0, 0.6]) {
    for (let step = 0; step < 3000; step++) {
      if (random.chance(takeShare)) {
        const [page, expected] = [pool.take(), new Uint8Array(random.bytes(8))];
        assert.deepEqual(page.bytes, new Uint8Array(8));
        page.bytes.set(expected);
        held.push({ page, expected });
      } else if (held.length > 0) {
        pool.giveBack(held.splice(random.below(held.length), 1)[0].page);
      }
    }
    for (const { page, expected } of held) assert.deepEqual(page.bytes, expected);
    assert.equal(new Set(held.map(({ page }) => page.bytes.buffer)).size, Math.ceil(held.length / 256));
  }
});
