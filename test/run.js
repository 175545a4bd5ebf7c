// `npm test [-- PATH...]`: fetches the Maven artifacts that the tests declare, then runs them cut off from the network.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { isolated } from '#bench/rig/isolation.js';
import { fetchArtifacts } from '#bench/rig/maven.js';
import { ROOT } from '#bench/rig/paths.js';
import { missing } from './support/needs.js';

const files = readdirSync(join(ROOT, 'test'), { recursive: true }).map((name) => join(ROOT, 'test', name));
const given = process.argv.slice(2);
const options = given.filter((argument) => argument.startsWith('-'));
const paths = given.filter((argument) => !argument.startsWith('-')).map((path) => resolve(path));
const isChosen = (file) => paths.length === 0 || paths.some((path) => file.startsWith(path));
const tests = files.filter((file) => file.endsWith('.test.js') && isChosen(file)).sort();
if (tests.length === 0) throw new Error(`No test files under ${paths.join(', ')}`);

if (!missing('java') && tests.some((file) => file.includes('interop'))) {
  const declarations = files.filter((file) => file.endsWith('.artifacts.js'));
  const modules = await Promise.all(declarations.map((file) => import(pathToFileURL(file))));
  fetchArtifacts(modules.flatMap((module) => module.default));
}

const runner = [
  '--test',
  `--test-concurrency=${Math.max(2, availableParallelism())}`,
  '--test-timeout=600000',
  `--test-reporter=${pathToFileURL(join(ROOT, 'test/support/reporter.js'))}`,
];
const { status } = spawnSync(...isolated([process.execPath, ...runner, ...options, ...tests]), { stdio: 'inherit' });
process.exit(status ?? 1);
