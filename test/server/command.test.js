import assert from 'node:assert/strict';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { startVerdict, VERDICT_MAIN } from '#bench/rig/coordinators.js';
import { ROOT, scratchFolder } from '#bench/rig/paths.js';
import { Program, run, until } from '#bench/rig/programs.js';
import { Tm, verdictFor } from '../support/clients.js';

const verdict = (...args) => run(process.execPath, [VERDICT_MAIN, ...args], { cwd: scratchFolder('cwd') });

test('--help and --version print and exit', async () => {
  assert.match(await verdict('--help'), /verdict check.*verdict admin.*--config PATH.*--storeMode MODE/s);
  assert.match(await verdict('--version'), /^\d+\.\d+\.\d+\n$/);
});

for (const [args, message] of [
  [['--frobnicate'], /Unknown argument --frobnicate/],
  [['--seata.store.mode=db'], /Write it as -Dseata\.store\.mode=value/],
  [['--config', 'absent.yml'], /Cannot read absent\.yml/],
  [['-n', '1024'], /1024.*from 0 to 1023/],
  [['-Dverdict.lock.waitMs=soon'], /verdict\.lock\.waitMs.*soon/],
  [['-m', 'raft', '-p', '0', '--bind', '127.0.0.1'], /raft is not supported/],
  [['-lsm', 'redis', '-p', '0', '--bind', '127.0.0.1'], /to the same value/],
]) {
  test(`${args.join(' ')} stops start-up with the cause and no stack trace`, async () => {
    await assert.rejects(verdict(...args), (error) => message.test(error.message) && !/\n\s+at /.test(error.message));
  });
}

test("Seata's flags shape the xid, and its JVM-only keys are accepted", async (t) => {
  const properties = { 'transport.threadFactory.bossThreadSize': 1 };
  const node = await verdictFor(t, properties, { args: ['-h', 'tc.example', '-n', '7', '-m', 'File'] });
  const [host, port, id] = (await (await node.tm()).begin()).split(':');
  assert.deepEqual([host, Number(port), BigInt(id) >> 53n], ['tc.example', node.port, 7n]);
});

test('a second process on the same folder is refused, however long its path', async (t) => {
  const properties = { 'store.file.dir': join(scratchFolder('long'), 'x'.repeat(120)) };
  const node = await verdictFor(t, properties);
  await assert.rejects(startVerdict({ properties }), /in use by another Verdict process/);
  await node.restart('SIGKILL');
});

test('SIGTERM lets a commit under way end, and exits 0', async (t) => {
  const node = await verdictFor(t);
  const [tm, rm] = [await node.tm(), await node.rm({ answer: () => 'silent' })];
  const xid = await tm.begin();
  await rm.register(xid, { type: 'TCC' });
  const commit = tm.commit(xid);
  const call = await until('the call', () => rm.calls[0]);
  node.program.signal('SIGTERM');
  await until('begins to be refused', () =>
    tm.begin().then(
      () => false,
      () => true,
    ),
  );
  call.reply();
  assert.deepEqual([await commit, await node.program.exited], ['Committed', 0]);
});

test('SIGTERM to npm start stops the node', async (t) => {
  // The real script, without the build that precedes it and would empty dist/ under the other tests.
  const cwd = scratchFolder('npm');
  const { start } = JSON.parse(readFileSync(join(ROOT, 'package.json'))).scripts;
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ scripts: { start } }));
  symlinkSync(join(ROOT, 'dist'), join(cwd, 'dist'));
  const args = ['start', '--no-update-notifier', '--', '--bind', '127.0.0.1', '-p', '0', '-Dmetrics.enabled=false'];
  const npm = new Program('npm', args, { cwd, detached: true });
  let isOver = false;
  t.after(() => isOver || process.kill(-npm.child.pid, 'SIGKILL'));
  await npm.waitFor(/Server started/);
  npm.signal('SIGTERM');
  await npm.waitFor(/Stopped/, 30_000);
  const code = await npm.exited;
  isOver = true;
  assert.equal(code, 0);
});

test('async flushing is warned of, and JSON logs keep client text as text', async (t) => {
  const node = await verdictFor(t, { 'store.file.flushDiskMode': 'async', 'verdict.log.format': 'json' });
  await node.rm({ applicationId: 'a\n"b\x1b[2J', resources: ['jdbc:x://db?password=hunter2'] });
  await node.program.waitFor(/RM register.*\n/);
  const lines = node.program.output
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  assert.ok(lines.some(({ level, message }) => level === 'warn' && message.includes('flushDiskMode=async')));
  assert.ok(lines.at(-1).client.startsWith('a\n"b\x1b[2J:'));
  assert.equal(lines.at(-1).resources, 'jdbc:x://db?password=***');
});

test('when the disk takes no more, the process stops and all that it acknowledged is there', async (t) => {
  const dir = scratchFolder('full');
  const command = [process.execPath, VERDICT_MAIN, '--bind', '127.0.0.1', '-p', '0', '-Dmetrics.enabled=false'];
  const limited = new Program('sh', ['-c', 'ulimit -f 4096 && exec "$@"', 'sh', ...command, `-Dstore.file.dir=${dir}`]);
  const tm = await Tm.connect(Number((await limited.waitFor(/listen port: (\d+)/))[1]));
  const acknowledged = [];
  const begin = () => Promise.race([tm.begin(600_000, 'n'.repeat(30_000)), tm.wire.closed]);
  for (let xid = await begin(); xid; xid = await begin()) acknowledged.push(xid);
  assert.equal(await limited.exited, 1);
  assert.match(limited.output, /Cannot write the log .*EFBIG/);
  assert.ok(acknowledged.length > 10);
  const after = await (await verdictFor(t, {}, { dir })).tm();
  for (const xid of acknowledged) assert.equal(await after.status(xid), 'Begin');
});
