// What can be checked of deploy/ with no systemd, container runtime or cluster running.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { parseAllDocuments } from 'yaml';
import { VERDICT_MAIN } from '#bench/rig/coordinators.js';
import { ROOT, scratchFolder } from '#bench/rig/paths.js';
import { freePort, Program, run } from '#bench/rig/programs.js';
import { logIn } from '../server/admin/operator.js';
import { missing } from '../support/needs.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const UNIT = 'deploy/systemd/verdict.service';
const unitValue = (key) => new RegExp(`^${key}=(.*)`, 'm').exec(read(UNIT))[1];
const instruction = (name) => new RegExp(`^${name} (.*)`, 'm').exec(read('deploy/container/Dockerfile'))[1];
const [configMap, deployment] = parseAllDocuments(read('deploy/kubernetes/verdict.yaml')).map((one) => one.toJS());
const pod = deployment.spec.template.spec;
const [container] = pod.containers;

/** A folder that stands in for a machine's root, with files in it by absolute path. */
function rootWith(files) {
  const root = scratchFolder('root');
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }
  return root;
}

async function serve(t, args, options) {
  const port = await freePort();
  const local = ['--bind', '127.0.0.1', '-p', `${port}`, '-Dmetrics.enabled=false'];
  const program = new Program(process.execPath, [VERDICT_MAIN, ...args, ...local], options);
  t.after(() => program.stop());
  await program.waitFor(/Server started/);
  return { program, port };
}

test('systemd accepts the unit', { skip: missing('systemd') }, async () => {
  assert.doesNotMatch(await run('systemd-analyze', ['verify', '--man=no', join(ROOT, UNIT)]), /verdict\.service/);
});

test("a node started as the unit says has the credential's password, and its data in the state folder", async (t) => {
  const state = `/var/lib/${unitValue('StateDirectory')}`;
  const [credential] = unitValue('LoadCredential').split(':');
  const root = rootWith({
    '/etc/verdict/application.yml': 'seata: { store: { mode: file } }',
    [`/credentials/${credential}`]: 'from systemd\n',
    [`${state}/.keep`]: '',
  });
  const args = unitValue('ExecStart').split(' verdict ')[1].replaceAll(' /', ` ${root}/`).split(' ');
  const env = Object.fromEntries([unitValue('Environment').replace('%d', `${root}/credentials`).split('=')]);
  const { program, port } = await serve(t, args, { cwd: join(root, unitValue('WorkingDirectory')), env });
  assert.ok(program.output.includes(`${root}${state}/sessionStore`), program.output);
  assert.equal((await logIn(port, { username: 'seata', password: 'from systemd' })).body.success, true);
  assert.equal(await program.stop('SIGTERM'), 0);
});

test('the manifest and the container file agree with each other and with the package', () => {
  assert.deepEqual(container.ports.map(({ containerPort }) => containerPort).join(' '), instruction('EXPOSE'));
  assert.deepEqual(deployment.spec.selector.matchLabels, deployment.spec.template.metadata.labels);
  assert.deepEqual(
    container.volumeMounts.map(({ name }) => name),
    pod.volumes.map(({ name }) => name),
  );
  assert.equal(pod.volumes[0].configMap.name, configMap.metadata.name);
  assert.equal(Number(instruction('USER')), pod.securityContext.fsGroup);
  const { name, bin, files } = JSON.parse(read('package.json'));
  assert.ok(instruction('COPY').startsWith(`${name}-*.tgz `));
  assert.deepEqual(JSON.parse(instruction('ENTRYPOINT')), Object.keys(bin));
  assert.ok(files.includes('deploy'));
});

test('a node started as the manifest says reads its mounts and variables, and answers its probes', async (t) => {
  const mount = (name) => container.volumeMounts.find((one) => one.name === name).mountPath;
  const root = rootWith({
    [`${mount('settings')}/application.yml`]: configMap.data['application.yml'],
    [`${mount('secrets')}/db`]: 'for the database',
    [`${mount('secrets')}/console`]: 'for the console',
  });
  const env = Object.fromEntries(container.env.map(({ name, value }) => [name, value ? root + value : '127.0.0.9']));
  const cwd = join(root, instruction('WORKDIR'));
  // Verdict looks in this folder unasked, but not under our stand-in for the root.
  assert.equal(mount('settings'), '/seata-server/resources');
  const config = ['--config', root + mount('settings')];
  const script = `import { parseCommandLine } from '${ROOT}/dist/server/config/flags.js';
    import { loadConfiguration } from '${ROOT}/dist/server/config/load.js';
    const { settings, notices } = await loadConfiguration(parseCommandLine(${JSON.stringify(config)}), process.env);
    console.log(JSON.stringify([settings, notices.filter(({ level }) => level !== 'info')]));`;
  const output = await run(process.execPath, ['--input-type=module', '-e', script], { cwd, env });
  for (const value of [
    'jdbc:mysql://mysql:3306/seata',
    'nacos:8848',
    'for the database',
    root + mount('centre-copy'),
  ]) {
    assert.ok(output.includes(`"${value}"`), value);
  }
  assert.deepEqual(JSON.parse(output)[1], []);

  // The example's database and registry do not exist here.
  const { program, port } = await serve(t, [...config, '-m', 'file', '-Dregistry.type=file'], { cwd, env });
  assert.match(program.output, /advertised=127\.0\.0\.9:/);
  for (const { httpGet } of [container.startupProbe, container.livenessProbe, container.readinessProbe]) {
    assert.equal(container.ports.find(({ name }) => name === httpGet.port).containerPort, 8091);
    assert.equal((await fetch(`http://127.0.0.1:${port}${httpGet.path}`)).status, 200);
  }
  assert.equal((await logIn(port, { username: 'seata', password: 'for the console' })).body.success, true);
});
