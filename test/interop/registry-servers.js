// Real Nacos and Eureka servers, from Maven. Nacos listens on every interface, so it needs test/run.js's namespace.
import { delimiter } from 'node:path';
import { fileURLToPath } from 'node:url';
import { asFlags } from '#bench/rig/coordinators.js';
import { classpathOf } from '#bench/rig/maven.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { freePort, Program, run } from '#bench/rig/programs.js';
import { eurekaServer, nacosServer } from './registries.artifacts.js';

const JVM = [
  ...['lang', 'util'].map((name) => `--add-opens=java.base/java.${name}=ALL-UNNAMED`),
  ...['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xmx512m', '-Dfile.encoding=UTF-8'],
];

async function startServer(t, main, artifacts, properties) {
  const dir = scratchFolder(main);
  const classpath = [dir, classpathOf(artifacts)].join(delimiter);
  const source = fileURLToPath(new URL(`java/${main}.java`, import.meta.url));
  await run('javac', [
    '-J-XX:TieredStopAtLevel=1',
    '--release',
    '8',
    '-proc:none',
    '-cp',
    classpath,
    '-d',
    dir,
    source,
  ]);
  const flags = asFlags({ 'server.address': '127.0.0.1', ...properties });
  const program = new Program('java', [...JVM, ...flags, '-cp', classpath, `interop.${main}`], { cwd: dir });
  t.after(() => program.stop());
  await program.waitFor(/^! ready$/m, 300_000);
}

/** It also takes three ports at fixed distances, for gRPC and Raft. */
export async function startNacos(t) {
  const [port, dir] = [await freePort(), scratchFolder('nacos')];
  await startServer(t, 'NacosServer', nacosServer, {
    'server.port': port,
    'server.servlet.context-path': '/nacos',
    'server.tomcat.basedir': dir,
    'nacos.standalone': true,
    'nacos.home': dir,
    'user.home': dir,
    'nacos.inetutils.ip-address': '127.0.0.1',
  });
  return `127.0.0.1:${port}`;
}

export async function startEureka(t) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}/eureka`;
  await startServer(t, 'EurekaServer', eurekaServer, {
    'server.port': port,
    'eureka.instance.hostname': '127.0.0.1',
    'eureka.client.service-url.defaultZone': url,
    'eureka.client.register-with-eureka': false,
    'eureka.client.fetch-registry': false,
    'eureka.server.use-read-only-response-cache': false,
  });
  return url;
}
