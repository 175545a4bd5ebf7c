import { join } from 'node:path';
import { type Artifacts, classpathOf } from './maven.js';
import { ROOT, scratchFolder } from './paths.js';
import { freePort, Program } from './programs.js';
import { releasedMain } from './released.js';

/** Seata's canonical keys and their values. */
export type Properties = Readonly<Record<string, string | number | boolean>>;

export interface RunningCoordinator {
  readonly program: Program;
  readonly port: number;
  /** `store.file.dir`, and the working directory. */
  readonly dir: string;
  /** From launch until it said that it serves. */
  readonly startMs: number;
}

export interface LaunchOptions {
  readonly properties?: Properties;
  readonly args?: readonly string[];
  readonly port?: number;
  readonly dir?: string;
  /** For `node` or `java` itself. */
  readonly runtimeArgs?: readonly string[];
  readonly env?: Readonly<Record<string, string | undefined>>;
}

export const VERDICT_MAIN = join(ROOT, 'dist/server/main.js');

export const JAVA_TC: Artifacts = [
  'org.slf4j:slf4j-api:1.7.36',
  'com.google.protobuf:protobuf-java:3.16.3',
  'io.seata:seata-server:2.0.0 -org.slf4j:slf4j-log4j12',
  'mysql:mysql-connector-java:8.0.28',
];

export const asFlags = (properties: Properties): string[] =>
  Object.entries(properties).map(([key, value]) => `-D${key}=${value}`);

/** This checkout's build or, with `released`, the last release. */
export async function startVerdict(options: LaunchOptions & { released?: boolean } = {}): Promise<RunningCoordinator> {
  const main = options.released ? await releasedMain() : VERDICT_MAIN;
  const { dir = scratchFolder('data'), port = await freePort(), args = [], runtimeArgs = [] } = options;
  const properties = asFlags({ 'store.file.dir': dir, 'metrics.enabled': false, ...options.properties });
  const startedMs = performance.now();
  const program = new Program(
    process.execPath,
    [...runtimeArgs, main, '--bind', '127.0.0.1', '-p', `${port}`, ...properties, ...args],
    { cwd: dir, env: { ...process.env, ...options.env } },
  );
  await program.waitFor(/Server started/);
  return { program, port, dir, startMs: performance.now() - startedMs };
}

/** Seata's own server, with the heap of its start script and info logging off. Run it through `isolated`. */
export async function startJavaTc(options: LaunchOptions = {}, artifacts = JAVA_TC): Promise<RunningCoordinator> {
  const { dir = scratchFolder('java-tc'), port = await freePort(), args = ['-n', '1023'] } = options;
  const properties = asFlags({
    'store.file.dir': dir,
    'metrics.enabled': false,
    'transport.shutdown.wait': 0,
    'server.port': await freePort(),
    'server.address': '127.0.0.1',
    'log.home': dir,
    'logging.file.path': dir,
    'logging.level.root': 'WARN',
    'logging.level.io.seata.core.rpc.netty.NettyServerBootstrap': 'INFO',
    ...options.properties,
  });
  const jvm = [...(options.runtimeArgs ?? ['-Xms2048m', '-Xmx2048m']), '--add-opens=java.base/java.lang=ALL-UNNAMED'];
  const main = ['-cp', classpathOf(artifacts), 'io.seata.server.ServerApplication', '-p', `${port}`, ...args];
  const startedMs = performance.now();
  const program = new Program('java', [...jvm, ...properties, ...main], {
    cwd: dir,
    env: { ...process.env, ...options.env },
  });
  await program.waitFor(/Server started/, 180_000);
  return { program, port, dir, startMs: performance.now() - startedMs };
}

/** The server that only syncs and answers: see bare-server.ts. */
export async function startBareServer(): Promise<RunningCoordinator> {
  const [dir, port] = [scratchFolder('bare'), await freePort()];
  const program = new Program(process.execPath, [join(ROOT, 'dist/bench/rig/bare-server.js'), `${port}`], { cwd: dir });
  await program.waitFor(/Server started/);
  return { program, port, dir, startMs: Number.NaN };
}
