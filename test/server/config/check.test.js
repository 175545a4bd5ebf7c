import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { VERDICT_MAIN } from '#bench/rig/coordinators.js';
import { freePort, Program, run } from '#bench/rig/programs.js';
import { folderWith } from './deployment.js';

async function check(files, ...args) {
  const cwd = folderWith(files);
  const program = new Program(process.execPath, [VERDICT_MAIN, 'check', ...args], { cwd });
  return { code: await program.exited, output: program.output, left: readdirSync(cwd) };
}

test('it prints each value with its origin, hides secrets, and changes nothing', async () => {
  const yaml = `server.port: 7092
console.user.password: hunter2
seata:
  store.file.dir: "data\\e[2J"
  store.mdoe: file
  registry.nacos.group: unused`;
  const { code, output, left } = await check({ 'application.yml': yaml }, '-h', 'tc.example');
  assert.deepEqual([code, left], [0, ['application.yml']]);
  for (const line of [
    /^Read: application\.yml$/m,
    /^server\.servicePort +8092 +application\.yml:1: server\.port \+ 1000$/m,
    /^console\.user\.password +\*\*\* +application\.yml:2$/m,
    /^store\.file\.dir +data\\u001b\[2J +application\.yml:4$/m,
    /^store\.mode +file +default$/m,
    /^warning: .*key=seata\.store\.mdoe from=application\.yml:5 nearest=seata\.store\.mode$/m,
    /^Clients will be told tc\.example:8092$/m,
    /^ok: store: /m,
  ]) {
    assert.match(output, line);
  }
  assert.ok(!/hunter2|registry\.nacos/.test(output) && !output.includes('\x1b'), output);
});

test('it fails when the store cannot be reached, and hides the password in its URL', async () => {
  const url = `jdbc:mysql://127.0.0.1:${await freePort()}/seata?user=a&password=hunter2`;
  const { code, output } = await check({}, '-m', 'db', `-Dstore.db.url=${url}`);
  assert.equal(code, 1);
  assert.match(output, /^store\.db\.url +jdbc:mysql:.*password=\*\*\* +-Dstore\.db\.url$/m);
  assert.match(output, /^FAILED: store: .*ECONNREFUSED/m);
  assert.doesNotMatch(output, /hunter2/);
});

test('it fails when a registry or the config centre cannot be reached', async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const registry = await check({}, '-Dregistry.type=consul', `-Dregistry.consul.serverAddr=${address}`);
  assert.equal(registry.code, 1);
  assert.match(registry.output, /^ok: store: .*\nFAILED: consul/m);
  const centre = await check({}, '-Dconfig.type=consul', `-Dconfig.consul.serverAddr=${address}`);
  assert.equal(centre.code, 1);
  assert.match(centre.output, /^verdict: Cannot read the settings from .*\nVerdict: NOT READY.*\n1\. Required: .*\n$/);
});

test('it fails on a certificate, an access key or a webhook that would stop start-up', async () => {
  const keys = ['verdict.tls.certFile', 'verdict.security.accessKeys', 'verdict.alerts.webhookUrl'];
  const results = await Promise.all(keys.map((key) => check({}, `-D${key}=nonsense`)));
  for (const [index, { code, output }] of results.entries()) {
    assert.ok(code === 1 && output.includes(`FAILED: settings: ${keys[index]}`), output);
  }
});

test('a slow reader gets the whole of a long report or error', async () => {
  const long = 'x'.repeat(300_000);
  const throughPipe = (yaml) => {
    const command = ['-c', '"$@" 2>&1 | (sleep 1; cat)', 'sh', process.execPath, VERDICT_MAIN, 'check'];
    return run('sh', command, { cwd: folderWith({ 'application.yml': yaml }) });
  };
  const [report, error] = await Promise.all([
    throughPipe(`verdict.host: ${long}`),
    throughPipe(`verdict.host: \${${long}}`),
  ]);
  assert.match(report.slice(-300), /\n\d\. Advised: .*\n$/);
  assert.ok(error.endsWith(`${long}} is not set and has no default\n`));
});
