// `npm run mutants [-- WORDS]`: plants each bug (whose name has WORDS) in a scratch copy of the build, and fails unless
// the simulation catches it with a seed that passes without it.

import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '#bench/rig/paths.js';
import { PLANTED_BUGS, plant } from './planted-bugs.js';

const SEEDS_MAX = 20_000;
const COPIED = ['package.json', 'dist', 'test/checker', 'test/simulation', 'test/support'];
/** A broken promise, or a log that will not open. Any other exception would only show that the patch is unsound. */
const CATCH = /^FAILED seed (\d+) \(\w+\): (promise \d: .*|error: \/data\/.*)$/m;

const words = process.argv.slice(2).join(' ');
const bugs = PLANTED_BUGS.filter(({ name }) => name.includes(words));
const scratch = mkdtempSync(join(tmpdir(), 'verdict-mutants-'));
const simulate = (...options) =>
  spawnSync(process.execPath, [join(scratch, 'test/simulation/main.js'), ...options], { encoding: 'utf8' });

function tryBug(bug) {
  const path = join(scratch, 'dist', bug.file);
  const source = readFileSync(path, 'utf8');
  writeFileSync(path, plant(bug, source));
  const { stdout, stderr } = simulate('--seeds', String(SEEDS_MAX));
  writeFileSync(path, source);
  const [, seed, problem] = CATCH.exec(stdout) ?? [];
  if (seed === undefined) {
    throw new Error(
      `"${bug.name}" was not caught: ${/^FAILED.*/m.exec(stdout)?.[0] ?? (stderr || 'every seed passed')}`,
    );
  }
  if (simulate('--seed', seed).status !== 0) throw new Error(`"${bug.name}": seed ${seed} fails without the bug too`);
  return `${bug.name}\n          seed ${seed}: ${problem.replace(/tc\d:8091:\d+: /, '').slice(0, 150)}`;
}

let caught = 0;
try {
  for (const path of COPIED) cpSync(join(ROOT, path), join(scratch, path), { recursive: true });
  for (const bug of bugs) {
    try {
      console.log(`caught    ${tryBug(bug)}`);
      caught++;
    } catch (error) {
      console.log(`FAILED    ${error.message}`);
    }
  }
} finally {
  rmSync(scratch, { recursive: true });
}
console.log(`${caught} of ${bugs.length} planted bugs were caught`);
process.exitCode = caught > 0 && caught === bugs.length ? 0 : 1;
