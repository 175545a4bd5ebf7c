// `verdict demo`: a throwaway node with traffic, and a few stuck transactions to repair.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createWriteStream, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Log } from '../../../store/base/runtime.js';
import { parseCommandLine } from '../../config/flags.js';
import { loadConfiguration } from '../../config/load.js';
import type { Settings } from '../../config/settings.js';
import { Logger } from '../../log.js';
import { helpRow, parseOptions, stopSignal, wholeNumber } from '../command-line.js';
import { INCIDENTS, Shop } from './shop.js';

export type StartNode = (
  settings: Settings,
  log: Log,
  onFatal: (error: Error) => void,
) => Promise<{ readonly port: number; stop(): Promise<void> }>;

const HOST = '127.0.0.1';
const OPTIONS = {
  port: { type: 'string', short: 'p', default: '0' },
  'metrics-port': { type: 'string' },
  help: { type: 'boolean', short: 'h' },
} as const;

const HELP = [
  'Usage: verdict demo [options]',
  `\nRuns a throwaway node on ${HOST}, with made-up traffic and a few stuck transactions to repair.`,
  'It reads none of your settings, and deletes its data when it stops.\n\nOptions:',
  helpRow('-p, --port N', 'the port of the node and its console (any that is free)'),
  helpRow('--metrics-port N', 'serve Prometheus metrics there'),
].join('\n');

/** From a file of its own and an empty environment, so that no real store, registry or webhook is ever reached. */
async function settingsIn(folder: string, properties: Readonly<Record<string, string | number | boolean>>) {
  const path = join(folder, 'application.yml');
  writeFileSync(path, 'seata: { store: { mode: file } }\n');
  const flags = Object.entries(properties).map(([key, value]) => `-D${key}=${value}`);
  return (await loadConfiguration(parseCommandLine(['--config', path, '--bind', HOST, '-h', HOST, ...flags]), {}))
    .settings;
}

function welcome(url: string, password: string, logPath: string): string {
  return [
    `The demo is running. Open ${url} and log in as seata with the password ${password}`,
    '\nThese transactions need you:',
    ...INCIDENTS.map((incident, at) => `  ${at + 1}. ${incident}`),
    `\nFrom another terminal: CONSOLE_USER_PASSWORD=${password} verdict admin status --url ${url}`,
    `The node's log: ${logPath}`,
    '\nCtrl-C stops the demo and deletes its data.',
  ].join('\n');
}

/** Resolves with the exit code. */
export async function runDemo(args: readonly string[], startNode: StartNode): Promise<number> {
  const values = parseOptions('demo', args, OPTIONS);
  if (values.help) {
    console.log(HELP);
    return 0;
  }
  const port = wholeNumber('port', values.port, 0, 65_535);
  const metricsPort = values['metrics-port'] && wholeNumber('metrics-port', values['metrics-port'], 1, 65_535);
  const stopped = once(stopSignal(), 'abort');
  const folder = mkdtempSync(join(tmpdir(), 'verdict-demo-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

  const password = randomBytes(6).toString('hex');
  const settings = await settingsIn(folder, {
    'server.servicePort': port,
    'store.file.dir': join(folder, 'data'),
    'console.user.password': password,
    'metrics.enabled': Boolean(metricsPort),
    ...(metricsPort ? { 'metrics.exporterPrometheusPort': metricsPort } : {}),
  });
  const logPath = join(folder, 'verdict.log');
  const node = await startNode(settings, new Logger('info', 'text', createWriteStream(logPath)), (error) => {
    console.error(`verdict: ${error.message}`);
    process.exit(1);
  });

  const shop = await Shop.open(node.port);
  await shop.breakThings();
  shop.admitShoppers();
  console.log(welcome(`http://${HOST}:${node.port}/`, password, logPath));
  process.stdin.once('data', () =>
    shop.startPoints().then(() => console.log('`points` is up, and its commits go through.')),
  );

  await stopped;
  await shop.close();
  await node.stop();
  return 0;
}
