// `npm test [-- PATH...]`: fetches the Maven artifacts that the tests declare, then runs them cut off from the network.
// It also takes --quick, --test-name-pattern=PATTERN, --test-only and --test-concurrency=N.
import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { run } from 'node:test';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { restartIsolated } from '#bench/rig/isolation.js';
import { fetchArtifacts } from '#bench/rig/maven.js';
import { ROOT } from '#bench/rig/paths.js';
import { missing } from './support/needs.js';
import { report } from './support/reporter.js';

/** `npm run test:quick` runs those of these that need no outside program. */
const QUICK = ['codec', 'checker', 'server/core', 'server/rpc/requests', 'store/base', 'store/file'];
/** The long files start first, so that no core is left alone with one at the end. */
const LONGEST_FIRST = ['faults', 'interop', 'simulation', 'store/sql', 'store/redis', 'server/cluster', 'store'];

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    quick: { type: 'boolean' },
    'test-name-pattern': { type: 'string', multiple: true },
    'test-only': { type: 'boolean' },
    'test-concurrency': { type: 'string', default: `${Math.max(2, availableParallelism())}` },
  },
});

const inTests = (name) => join(ROOT, 'test', name);
const files = readdirSync(inTests(''), { recursive: true }).sort().map(inTests);
const paths = positionals.map((path) => resolve(path));
const isUnder = (file, prefixes) => prefixes.some((prefix) => file.startsWith(prefix));
const isQuick = (file) => isUnder(file, QUICK.map(inTests)) && !readFileSync(file, 'utf8').includes('/needs.js');
const isChosen = (file) => (paths.length === 0 || isUnder(file, paths)) && (!options.quick || isQuick(file));
const rankOf = (file) => [...LONGEST_FIRST, ''].findIndex((prefix) => file.startsWith(inTests(prefix)));
const tests = files.filter((file) => file.endsWith('.test.js') && isChosen(file)).sort((a, b) => rankOf(a) - rankOf(b));
if (tests.length === 0) throw new Error(`No test files under ${paths.join(', ')}`);

const needsArtifacts = !missing('java') && tests.some((file) => file.includes('interop'));
const declarations = needsArtifacts ? files.filter((file) => file.endsWith('.artifacts.js')) : [];
const modules = await Promise.all(declarations.map((file) => import(pathToFileURL(file))));
restartIsolated(() => fetchArtifacts(modules.flatMap((module) => module.default)));

// `node --test` would sort the files by name.
const events = run({
  files: tests,
  concurrency: Number(options['test-concurrency']),
  timeout: 600_000,
  testNamePatterns: options['test-name-pattern'],
  only: options['test-only'],
});
await pipeline(events, report, process.stdout);
