// Operators search docs/troubleshooting.md for the very words in their log, so a reworded message must fail a test.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { test } from 'node:test';
import { classpathOf } from '#bench/rig/maven.js';
import { ROOT, scratchFolder } from '#bench/rig/paths.js';
import { run } from '#bench/rig/programs.js';
import { missing } from '../support/needs.js';
import { client } from './clients.artifacts.js';

const textUnder = (folder, ending) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => ending.test(name))
    .map((name) => readFileSync(join(folder, name), 'latin1'))
    .join();

test('each error text in the troubleshooting page is in the stock client or in Verdict', {
  skip: missing('java'),
}, async () => {
  const classes = scratchFolder('classes');
  const jar = classpathOf(client('2.6.0'))
    .split(delimiter)
    .find((path) => path.includes('seata-all'));
  const parts = ['common', 'core', 'discovery', 'rm', 'tm'].map((name) => `org/apache/seata/${name}`);
  await run('jar', ['xf', jar, ...parts], { cwd: classes });
  const ours = ['server', 'store'].map((folder) => textUnder(join(ROOT, folder), /\.(ts|lua)$/));
  const known = [textUnder(classes, /\.class$/), ...ours].join();

  const firstCells = readFileSync(join(ROOT, 'docs/troubleshooting.md'), 'utf8').match(/^\|[^|]*/gm);
  const quotes = firstCells.flatMap((cell) => [...cell.matchAll(/`(.*?)`/g)].flatMap(([, text]) => text.split('…')));
  assert.ok(quotes.length > 40);
  assert.deepEqual(
    quotes.filter((quote) => !known.includes(quote.trim())),
    [],
  );
});
