// Runs go in processes of their own: the test runner's hooks slow every promise, and it claims unhandled rejections.

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT } from '#bench/rig/paths.js';
import { FAILED_SEEDS } from './failed-seeds.js';
import { PLANTED_BUGS, plant } from './planted-bugs.js';

const QUICK_SEEDS = 500;

function run(script, options, expectedStatus = 0) {
  const command = [join(ROOT, 'test/simulation', script), ...options];
  const { status, stdout, stderr } = spawnSync(process.execPath, command, { encoding: 'utf8', maxBuffer: 2 ** 28 });
  assert.equal(status, expectedStatus, stdout.slice(-20_000) + stderr);
  return stdout + stderr;
}

test('a quick share of seeds and every seed that ever failed keep the promises, and meet every fault and path', () => {
  const quick = Array.from({ length: QUICK_SEEDS }, (_, index) => index + 1);
  const seeds = new Set([...quick, ...Object.values(FAILED_SEEDS).flat()]);
  assert.match(run('main.js', ['--seed', [...seeds].join()]), /[1-9][\d,]* {2}a power cut tears a write/);
});

test('a seed replays exactly, in another process and after other seeds', () => {
  const seeds = Array.from({ length: 20 }, (_, index) => index + 1);
  const traces = (order) =>
    run('main.js', ['--trace', '--seed', order.join()])
      .replace(/^.* s of CPU\n/gm, '')
      .split(/^(?=Seed )/m);
  const forward = traces(seeds);
  assert.equal(new Set(forward.map((trace) => trace.slice(trace.indexOf('\n')))).size, seeds.length);
  assert.deepEqual(traces(seeds.toReversed()).reverse(), forward);
});

test('a bad option is named', () => {
  assert.match(run('main.js', ['--seeds', 'many'], 2), /"many" is not a whole number/);
});

test('every planted bug still applies to the build, and one that does not is an error', () => {
  for (const bug of PLANTED_BUGS) {
    const source = readFileSync(join(ROOT, 'dist', bug.file), 'utf8');
    assert.notEqual(plant(bug, source), source);
    assert.throws(() => plant(bug, ''), /no longer applies/);
  }
});

test('a planted bug is caught', () => {
  assert.match(run('mutants.js', ['forward order']), /promise 3: branch \d+ heard rollback before/);
});
