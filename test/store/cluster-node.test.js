import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ClusterNode } from '#store/cluster-node.js';
import { ManualClock } from '../support/manual-clock.js';
import { storeContext } from '../support/stores.js';

test('a node never counts beyond its block of ids, and fetches the next by itself', async () => {
  const blocks = [];
  const backend = {
    async reserveIds(_worker, _floor, count) {
      blocks.push({ start: blocks.length * count * 10, count });
      return blocks.at(-1).start;
    },
    heartbeat: async () => clock.now(),
    nodes: async () => [],
  };
  const clock = new ManualClock();
  const node = await ClusterNode.join(backend, storeContext({ clock, worker: 0 }));
  const [{ count }] = blocks;
  for (let drawn = 1; drawn < count; drawn++) node.nextId();
  assert.equal(node.nextId(), BigInt(count));
  assert.throws(() => node.nextId(), /has not granted more ids/);
  await clock.advance(10_000);
  assert.deepEqual([node.nextId(), blocks.length], [BigInt(blocks[1].start + 1), 2]);
});
