#!/usr/bin/env node
import { StoreOpenError } from '../store/contract.js';
import { causeOf } from '../store/runtime.js';
import { helpText, parseCommandLine } from './config/flags.js';
import { loadSettings } from './config/load.js';
import { ConfigError } from './config/setting.js';
import type { Settings } from './config/settings.js';
import { Logger } from './log.js';
import { VERSION } from './version.js';
import { startNode } from './wiring/node.js';

async function serve(settings: Settings): Promise<void> {
  process.stdout.on('error', () => {}); // Losing the log's reader is no reason to stop coordinating.
  const log = new Logger(settings.node.logLevel, settings.node.logFormat, process.stdout);
  const die = (error: unknown): never => {
    log.error('Stopping: nothing more can be acknowledged', { cause: causeOf(error) });
    process.exit(1);
  };
  // Further signals change nothing: a terminal and npm each send one.
  const signalled = new Promise<string>((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));

  const node = await startNode(settings, log, die);
  const { open, inPhaseTwo } = node.coordinator.load;
  // Seata's wording, which start scripts wait for.
  log.info(`Server started, service listen port: ${node.port}`, {
    verdict: VERSION,
    advertised: `${node.self.host}:${node.self.port}`,
    resumed: open + inPhaseTwo,
    startMs: Math.round(performance.now()),
  });

  log.info('Stopping', { signal: await signalled });
  await node.stop();
  log.info('Stopped');
  process.exit(0);
}

try {
  const args = process.argv.slice(2);
  if (args[0] === 'admin') process.exit(await (await import('./admin/cli/main.js')).runAdminCommand(args.slice(1)));
  const commandLine = parseCommandLine(args);
  if (commandLine.action === 'help') console.log(helpText());
  else if (commandLine.action === 'version') console.log(VERSION);
  else await serve(loadSettings(commandLine, process.env));
} catch (error) {
  if (!(error instanceof ConfigError || error instanceof StoreOpenError)) throw error;
  console.error(`verdict: ${error.message}`);
  process.exit(1);
}
