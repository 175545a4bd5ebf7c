import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { VERDICT_MAIN } from '#bench/rig/coordinators.js';
import { freePort, Program, run } from '#bench/rig/programs.js';
import { asJson, asText } from '#server/wiring/check-report.js';
import { global } from '../../store/file/import-records.js';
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

const LOGIN = '-Dconsole.user.password=hunter2';

test('it ends with one verdict and what to do, required things first, and says the same in JSON', async () => {
  const ready = await check({}, LOGIN, '-h', 'tc');
  assert.match(ready.output, /\nVerdict: READY\. .* at tc:8091 from the store file \/.*verdict\.\nNothing to do\.\n$/);

  const args = [LOGIN, '-Dstore.file.flushDiskMode=async', '-Dtransport.serialization=fst'];
  const [text, json] = await Promise.all([check({}, ...args), check({}, '--json', ...args)]);
  assert.match(
    text.output,
    /\nVerdict: NOT READY.*\n1\. Required: .*=fst.*serialization=seata.*\n2\. Advised: .*power cut.*\n$/,
  );
  const { version, ok, todo, settings } = JSON.parse(json.output);
  assert.deepEqual([text.code, json.code, version, ok], [1, 1, 1, false]);
  assert.deepEqual(
    todo.map(({ number, required, text }) => `${number}. ${required ? 'Required' : 'Advised'}: ${text}`),
    text.output.trim().split('\n').slice(-2),
  );
  assert.equal(settings.find(({ key }) => key === 'console.user.password').value, '***');
});

test('settings that cannot be read, and an address that cannot be bound, are verdicts too', async () => {
  const { code, output } = await check({}, '--json', '-Dverdict.security.allowedAdresses=::1');
  assert.deepEqual([code, JSON.parse(output).ok], [1, false]);
  assert.match(JSON.parse(output).todo[0].text, /close to verdict\.security\.allowedAddresses/);
  assert.match((await check({}, '--bind', '192.0.2.1')).output, /^FAILED: settings: Cannot listen on 192\.0\.2\.1/m);
});

test("a store's DDL is printed intact", () => {
  const ddl = 'CREATE TABLE t (\n\ta int,\n  b text\n);';
  const report = { findings: [{ result: 'failed', subject: 'store', message: `Run this:\n${ddl}` }] };
  assert.ok(asText(report).endsWith(`Run this:\n${ddl}`));
  assert.ok(JSON.parse(asJson(report)).todo[0].text.endsWith(ddl));
});

test('where it fails, a start warns; and it gives every warning that the start does', async (t) => {
  const files = {
    'conf/application.yml': `seata:
  store: { db.url: "jdbc:mysql://db/seata", file.flush-disk-mode: async }
  security.secretKey: short
  transport.compressor: sevenz`,
    'bin/sessionStore/root.data': global('add', 1),
    'sessionStore/raft/log': '',
  };
  const args = ['--bind', '127.0.0.1', '-p', `${await freePort()}`, '-Dmetrics.enabled=false', LOGIN];
  const { code, output } = await check(files, ...args);
  const cwd = folderWith(files);
  const node = new Program(process.execPath, [VERDICT_MAIN, ...args, '-Dverdict.log.format=json'], { cwd });
  t.after(() => node.stop());
  await node.waitFor(/Server started.*\n/);
  const lines = node.output
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const warned = lines.filter(({ level }) => level === 'warn').map(({ message }) => message);
  assert.deepEqual([code, warned.length, warned.filter((message) => !output.includes(message))], [1, 6, []]);

  const { store, advertised, console: url } = lines.find(({ message }) => message.startsWith('Server started'));
  assert.deepEqual([store, advertised], [`file ${cwd}/sessionStore/verdict`, `127.0.0.1:${args[3]}`]);
  assert.match(await (await fetch(url)).text(), /<html/);
});
