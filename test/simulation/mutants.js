// `npm run mutants [-- WORDS]`: plants each bug (whose name or file has WORDS) in a scratch copy of the build, and fails
// unless it is caught by something that passes without it: a seed of the simulation, or the tests that the bug names.

import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, scratchFolder } from '#bench/rig/paths.js';
import { bundle } from '../../.scripts/bundle.js';
import { ALL_BUGS, pathOf } from './bug-lists.js';
import { plant } from './planted-bugs.js';

const SEEDS_MAX = 20_000;
const COPIED = ['package.json', 'dist', 'test', 'store'];
const LINKED = ['node_modules', '.cache', 'bench', 'server', 'docs'];
/** A broken promise, or a log that will not open. Any other exception would only show that the patch is unsound. */
const CATCH = /^FAILED seed (\d+) \(\w+\): (promise \d: .*|error: \/data\/.*)$/m;
/** What a test says of a patch that does not even run. */
const UNSOUND = /SyntaxError.*|ReferenceError.*|Error compiling (script|function).*|nonexistent global variable.*/;

const words = process.argv.slice(2).join(' ');
const bugs = ALL_BUGS.filter(({ name, file }) => name.includes(words) || file.includes(words));
const scratch = scratchFolder('mutants');

function run(script, options, env) {
  const settings = { cwd: scratch, encoding: 'utf8', maxBuffer: 2 ** 28, env: { ...process.env, ...env } };
  return spawnSync(process.execPath, [script, ...options], settings);
}

/** Tests may start the command, so its bundle must follow the modules. */
async function withBug(bug, action) {
  const path = pathOf(scratch, bug);
  const source = readFileSync(path, 'utf8');
  writeFileSync(path, plant(bug, source));
  try {
    if (bug.tests) await bundle(scratch);
    return action();
  } finally {
    writeFileSync(path, source);
  }
}

async function catchBySimulation(bug) {
  const simulate = (...options) => run('test/simulation/main.js', options);
  const { stdout, stderr } = await withBug(bug, () => simulate('--seeds', String(SEEDS_MAX)));
  const [, seed, problem] = CATCH.exec(stdout) ?? [];
  if (seed === undefined) {
    throw new Error(
      `"${bug.name}" was not caught: ${/^FAILED.*/m.exec(stdout)?.[0] ?? (stderr || 'every seed passed')}`,
    );
  }
  if (simulate('--seed', seed).status !== 0) throw new Error(`"${bug.name}": seed ${seed} fails without the bug too`);
  return `seed ${seed}: ${problem.replace(/tc\d:8091:\d+: /, '')}`;
}

/** The choices of tests that are known to pass on the sound build. */
const passing = new Set();

async function catchByTests(bug) {
  const { name, tests, env } = bug;
  const runTests = () => run('test/run.js', tests, env);
  const { status, stdout, stderr } = await withBug(bug, runTests);
  if (status === 0) throw new Error(`"${name}" was not caught: ${tests.join(' ')} passed, or was skipped`);
  const unsound = UNSOUND.exec(stdout + stderr);
  if (unsound) throw new Error(`"${name}" does not run: ${unsound[0]}`);
  const choice = JSON.stringify([tests, env]);
  if (!passing.has(choice)) {
    await bundle(scratch);
    if (runTests().status !== 0) throw new Error(`"${name}": ${tests.join(' ')} fails without the bug too`);
  }
  passing.add(choice);
  return /✖ (.*?)( \([\d.]+ms\))?$/m.exec(stdout)?.[1] ?? tests.join(' ');
}

for (const path of COPIED) cpSync(join(ROOT, path), join(scratch, path), { recursive: true });
for (const path of LINKED) if (existsSync(join(ROOT, path))) symlinkSync(join(ROOT, path), join(scratch, path));
let caught = 0;
for (const bug of bugs) {
  try {
    const catcher = await (bug.tests ? catchByTests(bug) : catchBySimulation(bug));
    console.log(`caught    ${bug.name}\n          ${catcher.slice(0, 160)}`);
    caught++;
  } catch (error) {
    console.log(`FAILED    ${error.message}`);
  }
}
console.log(`${caught} of ${bugs.length} planted bugs were caught`);
process.exitCode = caught > 0 && caught === bugs.length ? 0 : 1;
