#!/usr/bin/env node
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { causeOf } from '../store/base/runtime.js';
import { StoreOpenError } from '../store/contract.js';
import { hostInUrl } from './config/advertised-host.js';
import { helpText, parseCommandLine } from './config/flags.js';
import { type Configuration, loadConfiguration } from './config/load.js';
import { logNotice } from './config/notice.js';
import { ConfigError } from './config/setting.js';
import { Logger, spellOut } from './log.js';
import { VERSION } from './version.js';

/** How long a node that has stopped waits for the log's reader. */
const LAST_LINES_MS_MAX = 2000;

/** `process.exit` drops what a pipe has not yet taken. */
const outputWritten = (): Promise<unknown> =>
  Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));

/** By itself V8 lets a small heap grow to four times what is live before it collects. */
function collectGarbageSooner(): void {
  if (!/heap[-_]growing[-_]percent/.test(process.execArgv.join())) setFlagsFromString('--heap-growing-percent=50');
}

async function serve(configuration: Configuration): Promise<never> {
  collectGarbageSooner();
  const { settings, origins } = configuration;
  const log = new Logger(settings.node.logLevel, settings.node.logFormat, process.stdout);
  const die = (error: unknown): never => {
    log.error('Stopping: nothing more can be acknowledged', { cause: causeOf(error) });
    process.exit(1); // At once: nothing else may run.
  };
  // Node would end the process too, but without a line in the log. An unhandled rejection comes here as well.
  process.on('uncaughtException', (error) => die(error?.stack ?? error));
  // Further signals change nothing: a terminal and npm each send one.
  const signalled = new Promise<string>((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  if (origins.length > 0) log.info('Settings read', { from: origins.join(',') });
  const { preflight } = await import('./wiring/preflight.js');
  for (const notice of await preflight(configuration)) logNotice(log, notice);

  const { startNode } = await import('./wiring/node.js');
  const { followCentre } = await import('./wiring/centre.js');
  const { describeStore } = await import('./wiring/store.js');
  const node = await startNode(settings, log, die);
  const centre = await followCentre(configuration, node, log);
  const scheme = settings.security.certFile === undefined ? 'http' : 'https';
  const { open, inPhaseTwo } = node.coordinator.load;
  // Seata's wording, which start scripts wait for.
  log.info(`Server started, service listen port: ${node.port}`, {
    verdict: VERSION,
    store: describeStore(settings),
    advertised: `${node.self.host}:${node.self.port}`,
    console: `${scheme}://${hostInUrl(node.self.host)}:${node.self.port}/`,
    resumed: open + inPhaseTwo,
    startMs: Math.round(performance.now()),
  });

  log.info('Stopping', { signal: await signalled });
  await Promise.all([node.stop(), centre?.stop()]);
  log.info('Stopped');
  await Promise.race([outputWritten(), sleep(LAST_LINES_MS_MAX)]);
  process.exit(0);
}

/** Resolves with the exit code. */
async function run(args: readonly string[]): Promise<number> {
  if (args[0] === 'admin') return (await import('./admin/cli/main.js')).runAdminCommand(args.slice(1));
  if (args[0] === 'bench') return (await import('./tools/bench.js')).runBench(args.slice(1));
  if (args[0] === 'demo') {
    const { startNode } = await import('./wiring/node.js');
    return (await import('./tools/demo/main.js')).runDemo(args.slice(1), startNode);
  }
  const commandLine = parseCommandLine(args);
  if (commandLine.action === 'help' || commandLine.action === 'version') {
    console.log(commandLine.action === 'help' ? helpText() : VERSION);
    return 0;
  }
  const loading = loadConfiguration(commandLine, process.env);
  if (commandLine.action === 'serve') return serve(await loading);
  // Bad settings are also said on standard error, as a start would say them, unless a program is reading.
  await loading.catch((error) => commandLine.format === 'text' && report(error));
  await outputWritten();
  const { output, exitCode } = await (await import('./wiring/check.js')).runCheck(loading, commandLine.format);
  console.log(output);
  return exitCode;
}

function report(error: unknown): number {
  if (!(error instanceof ConfigError || error instanceof StoreOpenError)) throw error;
  console.error(`verdict: ${error.message.split('\n').map(spellOut).join('\n')}`);
  return 1;
}

// Losing the reader, of the log or of `verdict check | head`, is no reason to stop.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
const exitCode = await run(process.argv.slice(2)).catch(report);
await outputWritten();
process.exit(exitCode);
