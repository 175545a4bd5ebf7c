import assert from 'node:assert/strict';
import { test } from 'node:test';
import { seededRandom } from '../support/random.js';
import { Inode } from './inode.js';

const sectors = (text) => Buffer.concat([...text].map((letter) => Buffer.alloc(512, letter)));

/** All that power cuts can leave of the file, as a letter per sector, with a dot for zeros. */
function outcomes(inode) {
  const random = seededRandom(1);
  const letters = (bytes) =>
    bytes
      .filter((_, at) => at % 512 === 0)
      .toString()
      .replaceAll('\0', '.');
  return [...new Set(Array.from({ length: 500 }, () => letters(inode.afterPowerCut(random, () => {}))))].sort();
}

test('a power cut keeps any of the sectors of an unsynced write, with or without the new size', () => {
  const inode = new Inode(sectors('ab'));
  inode.write(sectors('XY'), 512);
  assert.deepEqual(outcomes(inode), ['aX', 'aX.', 'aXY', 'ab', 'ab.', 'abY']);
});

test('a durable write survives, over and beside an earlier one that is not', () => {
  const inode = new Inode(sectors('ab'));
  inode.write(sectors('XY'), 0);
  inode.settle([inode.write(sectors('Z'), 512)], 'durable');
  assert.deepEqual(outcomes(inode), ['XZ', 'aZ']);
});

test('an unsynced truncation may be undone', () => {
  const inode = new Inode(sectors('ab'));
  inode.truncate(512);
  assert.deepEqual(outcomes(inode), ['a', 'ab']);
});

test('what a failed sync dropped can be read, but no later sync stores it', () => {
  const inode = new Inode(sectors('a'));
  inode.settle([inode.write(sectors('X'), 0)], 'dropped');
  inode.settle(inode.dirtyChanges(), 'durable');
  assert.deepEqual([inode.cache.read(), outcomes(inode)], [sectors('X'), ['a']]);
});
