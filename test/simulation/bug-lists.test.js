import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT } from '#bench/rig/paths.js';
import { ALL_BUGS, pathOf } from './bug-lists.js';
import { plant } from './planted-bugs.js';

test("the stores' planted bugs still apply to the build, and the tests that they name exist", () => {
  for (const bug of ALL_BUGS) {
    const source = readFileSync(pathOf(ROOT, bug), 'utf8');
    assert.notEqual(plant(bug, source), source);
    const paths = (bug.tests ?? []).filter((argument) => !argument.startsWith('-'));
    for (const path of paths) assert.ok(existsSync(join(ROOT, path)), `"${bug.name}" names ${path}`);
  }
});
