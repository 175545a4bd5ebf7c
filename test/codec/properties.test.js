import assert from 'node:assert/strict';
import { test } from 'node:test';
import { seededRandom } from '../support/random.js';
import { PROPERTIES } from './properties.js';

for (const [name, property] of PROPERTIES) {
  test(name, () => {
    const cases = /reads back|bzip2/.test(name) ? 300 : 2000;
    const outcomes = Array.from({ length: cases }, (_, seed) => property(seededRandom(seed)));
    assert.ok(outcomes.filter(({ value }) => value).length > cases / 50, 'too few inputs got past the first checks');
  });
}
