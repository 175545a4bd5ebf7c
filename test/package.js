// `node test/package.js [--all]`, after a build: installs Verdict in each way that users do, with no compiler on the
// PATH, and serves a transaction from each copy. It needs the package registry, so it is not part of `npm test`.
import assert from 'node:assert/strict';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { CACHE, ROOT, scratchFolder } from '#bench/rig/paths.js';
import { findProgram, freePort, Program, run } from '#bench/rig/programs.js';
import { VERSION } from '#server/version.js';
import { resultOf, welcomeOf } from './server/tools/commands.js';
import { Rm, Tm } from './support/clients.js';

/** The oldest release that `engines` admits, and the newest LTS line. */
const [OLDEST, NEWEST] = ['20.15.0', '26'];
/** What npm and git need. No python, make or cc. */
const TOOLS = ['npm', 'git', 'sh', 'env', 'basename', 'sed', 'uname'];

const EVERY_WAY = ['tarball', 'git'].flatMap((from) =>
  ['local', 'global'].flatMap((scope) => [OLDEST, NEWEST].map((release) => [from, scope, release])),
);
/** Half of them, which still holds every pair of choices. */
const USUAL_WAYS = [0, 3, 5, 6].map((index) => EVERY_WAY[index]);

async function nodeOf(release) {
  const folder = join(CACHE, `node-${release}`);
  const path = join(folder, 'node_modules/node/bin/node');
  mkdirSync(folder, { recursive: true });
  if (!existsSync(path)) await run('npm', ['install', '--prefix', folder, '--no-save', `node@${release}`]);
  assert.ok((await run(path, ['--version'])).startsWith(`v${release}`));
  return path;
}

function bareEnvironment(node) {
  const bin = scratchFolder('bin');
  symlinkSync(node, join(bin, 'node'));
  for (const tool of TOOLS) symlinkSync(findProgram(tool), join(bin, tool));
  const inherited = Object.entries(process.env).filter(([name]) => !/^(npm_(?!config_)|PYTHON$|CC$|CXX$)/.test(name));
  return { ...Object.fromEntries(inherited), PATH: bin, npm_config_prefer_offline: 'true' };
}

/** A repository of the files as they are now, committed or not. */
async function snapshot() {
  const repository = scratchFolder('repository');
  const names = await run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: ROOT });
  for (const name of names.split('\0').filter((name) => name && existsSync(join(ROOT, name)))) {
    cpSync(join(ROOT, name), join(repository, name));
  }
  const git = (...args) =>
    run('git', ['-c', 'user.name=test', '-c', 'user.email=test@localhost', ...args], { cwd: repository });
  await git('init', '-q');
  await git('add', '.');
  await git('commit', '-q', '--no-verify', '--no-gpg-sign', '-m', 'Snapshot');
  return repository;
}

/** Starts a node from a YAML file, commits a branch, fetches the console, and stops it. */
async function assertServes([command, ...args], options) {
  const [folder, port] = [scratchFolder('run'), await freePort()];
  const settings = { server: { 'service-port': port }, store: { file: { dir: folder } }, metrics: { enabled: false } };
  writeFileSync(join(folder, 'application.yml'), JSON.stringify({ seata: settings }));
  const launch = [...args, '--bind', '127.0.0.1', '--config', folder];
  // In a group of its own, so that the node that npm starts gets the signal too, as from a terminal.
  const program = new Program(command, launch, { cwd: folder, detached: true, ...options });
  try {
    await program.waitFor(/Server started/, 600_000);
    const [tm, rm] = [await Tm.connect(port), await Rm.connect(port)];
    const xid = await tm.begin();
    await rm.register(xid, { type: 'TCC' });
    assert.deepEqual([await tm.commit(xid), rm.calls[0].decision], ['Committed', 'commit']);
    assert.match(await (await fetch(`http://127.0.0.1:${port}/`)).text(), /<html/);
  } finally {
    if (program.child.exitCode === null) process.kill(-program.child.pid, 'SIGTERM');
    await program.exited;
  }
  assert.match(program.output, /Stopped/);
}

/** Runs the demo, and the load generator against it. */
async function assertToolsWork(verdict, env) {
  const demo = new Program(verdict, ['demo'], { env });
  const { url, port } = await welcomeOf(demo);
  assert.match(await (await fetch(url)).text(), /<html/);
  const options = ['--address', `127.0.0.1:${port}`, '--rate', '50', '--warmup', '0', '--seconds', '1', '--json'];
  assert.ok((await resultOf(new Program(verdict, ['bench', ...options], { env }))).finishedPerSecond > 0);
  assert.equal(await demo.stop('SIGINT'), 0, demo.output);
}

/** Drivers load only when they are configured, so serving alone would not show that one is missing. */
async function assertComplete(home, env) {
  const isEntryPoint = (path) => /^#!|\bparentPort\b/.test(readFileSync(path, 'utf8'));
  const modules = readdirSync(join(home, 'dist'), { recursive: true })
    .map((name) => join(home, 'dist', name))
    .filter((path) => path.endsWith('.js') && !isEntryPoint(path))
    .map((path) => pathToFileURL(path).href);
  assert.ok(modules.length > 50);
  const script = 'for (const url of process.argv.slice(1)) await import(url)';
  await run('node', ['--input-type=module', '-e', script, ...modules], { env });
}

async function installAndServe(source, scope, node) {
  const [prefix, env] = [scratchFolder('prefix'), bareEnvironment(node)];
  writeFileSync(join(prefix, 'package.json'), '{}');
  const where = scope === 'global' ? ['--global', '--prefix', prefix] : [];
  await run('npm', ['install', ...where, source], { cwd: prefix, env });
  const verdict = join(prefix, scope === 'global' ? 'bin' : 'node_modules/.bin', 'verdict');
  assert.equal(await run(verdict, ['--version'], { env }), `${VERSION}\n`);
  const home = join(realpathSync(verdict), '../../..');
  assert.ok(home.startsWith(realpathSync(prefix)), `${home} is outside the installation`);
  await assertComplete(home, env);
  assert.ok(existsSync(join(home, 'deploy/systemd/verdict.service')));
  await assertServes([verdict], { env });
  await assertToolsWork(verdict, env);
}

async function startClone(repository) {
  const [clone, env] = [scratchFolder('clone'), bareEnvironment(process.execPath)];
  await run('git', ['clone', '-q', repository, clone]);
  await assertServes(['npm', 'start', '--'], { cwd: clone, env });
  assert.ok(!existsSync(join(clone, 'node_modules/lz4/build/Release/lz4.node')), 'A compiler was in reach');
  await run('npm', ['pack'], { cwd: clone, env });
  return join(clone, `verdict-tc-${VERSION}.tgz`);
}

async function passes(name, check) {
  const error = await check.then(
    () => undefined,
    (thrown) => thrown,
  );
  console.log(error ? `✖ ${name}\n${error.stack}` : `✔ ${name}`);
  return error === undefined;
}

const repository = await snapshot();
const nodes = { [OLDEST]: await nodeOf(OLDEST), [NEWEST]: await nodeOf(NEWEST) };
const sources = { tarball: startClone(repository), git: `git+${pathToFileURL(repository)}` };
const install = async (from, scope, release) => installAndServe(await sources[from], scope, nodes[release]);
const results = await Promise.all([
  passes('npm start in a fresh clone', sources.tarball),
  ...(process.argv.includes('--all') ? EVERY_WAY : USUAL_WAYS).map(([from, scope, release]) =>
    passes(`${scope} install from ${from} on Node ${release}`, install(from, scope, release)),
  ),
]);
const failed = results.filter((passed) => !passed).length;
console.log(`package: ${results.length - failed} passed, ${failed} failed`);
process.exit(failed > 0 ? 1 : 0);
