import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { Journal } from '#store/redis/journal.js';
import { seededRandom } from '../../support/random.js';

const add = (journal, fence, text) =>
  journal.add(fence, JSON.stringify({ operations: [['begin', text]] }), '{"position":"1","results":[true]}');

test('flushes of any size and alphabet come back from any fence, in order', () => {
  const [journal, random] = [new Journal(), seededRandom(5)];
  const texts = Array.from({ length: 300 }, () =>
    random.pick(['a', '账', '😀', '\n"']).repeat(random.below(random.pick([10, 3000, 3000, 100_000]))),
  );
  for (const [at, text] of texts.entries()) add(journal, at + 1, text);
  for (const kept of [0, 1, 150, 299, 300]) {
    const found = Array.from(journal.after(kept), ({ operations }) => operations[0][1]);
    assert.ok(found.length === 300 - kept && found.every((text, at) => text === texts[kept + at]), `after ${kept}`);
  }
  assert.equal(journal.droppedThrough, 0);
});

test('what does not compress is dropped sooner, and the journal knows up to where', () => {
  const journal = new Journal();
  for (let fence = 1; fence <= 400; fence++) add(journal, fence, randomBytes(30_000).toString('base64'));
  const fences = Array.from(journal.after(0), ({ fence }) => fence);
  assert.ok(fences.length > 100 && fences.length < 220, `${fences.length} flushes`);
  assert.deepEqual([fences[0], fences.length], [journal.droppedThrough + 1, 400 - journal.droppedThrough]);
});
