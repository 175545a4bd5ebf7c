// The settings files inside Seata's server jars, unchanged.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { VERDICT_MAIN } from '#bench/rig/coordinators.js';
import { classpathOf } from '#bench/rig/maven.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { freePort, Program, run } from '#bench/rig/programs.js';
import { folderWith, load } from '../server/config/deployment.js';
import { Tm } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { serverJar } from './config-servers.artifacts.js';

const skip = missing('java');

async function filesIn(version, names) {
  const cwd = scratchFolder('jar');
  await run('jar', ['xf', classpathOf(serverJar(version)), ...names], { cwd });
  return names.map((name) => readFileSync(join(cwd, name), 'utf8'));
}

async function assertLoads(files, expected) {
  const { value, warnings } = await load({ files });
  assert.deepEqual(warnings, []);
  assert.deepEqual(Object.fromEntries(Object.keys(expected).map((key) => [key, value(key)])), expected);
}

/** On ports of the test's choosing, since test files run side by side. */
async function launch(t, files, ...flags) {
  const ports = ['-p', `${await freePort()}`, `-Dserver.port=${await freePort()}`, '-Dmetrics.enabled=false'];
  const args = [VERDICT_MAIN, '--bind', '127.0.0.1', ...ports, ...flags];
  const program = new Program(process.execPath, args, { cwd: folderWith(files) });
  t.after(() => program.stop());
  return program;
}

async function assertServes(t, files) {
  const program = await launch(t, files);
  const tm = await Tm.connect(Number((await program.waitFor(/listen port: (\d+)/))[1]));
  assert.equal(await tm.commit(await tm.begin()), 'Committed');
  assert.equal(program.output.match(/Ignoring/g).length, 1, program.output);
  return program.output;
}

test('Seata 1.4.2', { skip }, async (t) => {
  const [registry, file, example] = await filesIn('1.4.2', ['registry.conf', 'file.conf', 'file.conf.example']);
  const common = { 'server.servicePort': 8091, 'store.mode': 'file', 'store.file.flushDiskMode': 'async' };
  const shipped = { 'conf/registry.conf': registry, 'conf/file.conf': file };
  await assertLoads(shipped, { ...common, 'store.redis.single.port': 6379, 'registry.nacos.group': 'SEATA_GROUP' });
  assert.match(await assertServes(t, shipped), /flushDiskMode=async: a power cut/);

  const fromExample = { ...shipped, 'conf/file.conf': example };
  await assertLoads(fromExample, { ...common, 'transport.shutdown.wait': 3, 'metrics.enabled': false });
  await assertServes(t, fromExample);
});

test('Seata 2.0.0', { skip }, async (t) => {
  const names = ['application.yml', 'application.example.yml', 'application.raft.example.yml'];
  const [shipped, example, raft] = (await filesIn('2.0.0', names)).map((text) => ({ 'conf/application.yml': text }));
  const common = { 'server.servicePort': 8091, 'server.port': 7091, 'store.mode': 'file' };
  await assertLoads(shipped, { ...common, 'store.file.flushDiskMode': 'sync', 'console.user.username': 'seata' });
  await assertServes(t, shipped);

  const ofExample = { 'registry.preferredNetworks': '30.240.*', 'config.nacos.dataId': 'seataServer.properties' };
  await assertLoads(example, { ...common, ...ofExample, 'store.file.flushDiskMode': 'async' });
  await assertServes(t, example);

  const [text] = Object.values(example);
  const uncommented = text.replace(/^( *)#([a-z-]+:)$/gm, '$1$2 x');
  assert.notEqual(uncommented, text);
  await assertLoads({ 'conf/application.yml': uncommented }, common);

  // The example for Raft leaves it to the reader to choose that mode.
  await assertLoads(raft, common);
  const refused = await launch(t, raft, '-m', 'raft');
  assert.equal(await refused.exited, 1);
  assert.match(refused.output, /raft is not supported\. Drain the Raft cluster, then use db or redis/);
});
