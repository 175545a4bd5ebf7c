// `verdict check`: what a node would start with, and whether it could reach what it needs. It changes nothing.

import { EventEmitter, once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { causeOf, type Log, type LogFields, systemClock } from '../../store/base/runtime.js';
import { Alerts } from '../admin/alerts.js';
import { Account } from '../admin/auth/account.js';
import { advertisedHost } from '../config/advertised-host.js';
import { openCentre } from '../config/centres/index.js';
import type { Configuration } from '../config/load.js';
import { type Notice, warning } from '../config/notice.js';
import { maskCredentials } from '../config/secrets.js';
import { ConfigError } from '../config/setting.js';
import type { Settings } from '../config/settings.js';
import { accessKeyGate } from '../rpc/access.js';
import { asJson, asText, type Finding, findingOf, hasPassed, type Report } from './check-report.js';
import { checkHistory } from './history.js';
import { Ports } from './ports.js';
import { preflight } from './preflight.js';
import { checkRegistries, noticeShutdownWait } from './registries.js';
import { checkStore, describeStore, storeModeOf } from './store.js';

const PROBE_SECONDS_MAX = 60;

const failure = (subject: string, message: string): Finding => ({ result: 'failed', subject, message });

const success = (subject: string, summary: string, warnings: readonly string[]): Finding[] => [
  { result: 'ok', subject, message: summary },
  ...warnings.map((message): Finding => ({ result: 'warning', subject, message })),
];

async function probe(subject: string, attempt: () => Promise<Finding[]>): Promise<Finding[]> {
  const answered = new AbortController();
  const silence = [failure(subject, `no answer in ${PROBE_SECONDS_MAX} s`)];
  const timeout = sleep(PROBE_SECONDS_MAX * 1000, silence, { signal: answered.signal });
  const result = attempt().catch((error) => [failure(subject, causeOf(error))]);
  return Promise.race([result, timeout]).finally(() => answered.abort());
}

/** On a port of the system's choosing, since the Java TC may still have the real one. */
async function checkBindAddress(address: string): Promise<void> {
  const server = createServer();
  await once(server.listen(0, address), 'listening').catch((error) => {
    throw new ConfigError(`Cannot listen on ${address} (${causeOf(error)}). Give --bind an address of this machine.`);
  });
  server.close();
}

/** Builds, without starting them, the parts that look further into their settings than a type can. */
async function checkParts({ settings, centre }: Configuration): Promise<Finding[]> {
  const { accessKeys, signatureAgeSecondsMax } = settings.security;
  const { webhookUrl: url, alertAfterMs: afterMs } = settings.monitoring;
  const notices: (Notice | undefined)[] = [];
  const warn = (message: string, fields: LogFields = {}): void => void notices.push({ level: 'warn', message, fields });
  const log: Log = { debug() {}, info() {}, warn, error: warn, summarise: warn };
  await Ports.create(settings, log);
  if (settings.node.bind !== undefined) await checkBindAddress(settings.node.bind);
  if (accessKeys !== undefined) accessKeyGate(accessKeys, signatureAgeSecondsMax);
  if (url !== undefined) await new Alerts(new EventEmitter(), { url, afterMs, node: '' }, systemClock, log).close();
  if (new Account(settings.admin, log).isGenerated) {
    const message = 'The console password is unset or the one that Seata ships, so each start generates another';
    notices.push(warning(message, 'Set console.user.password, above all if raft-type clients log in with it'));
  }
  if (centre) notices.push(await (await openCentre(settings.centre)).copy?.check());
  return [...notices, noticeShutdownWait(settings)].flatMap((notice) => (notice ? findingOf(notice) : []));
}

async function tryStore(settings: Settings): Promise<Finding[]> {
  const { summary, warnings } = await checkStore(settings);
  return success('store', summary, [...warnings, ...(await checkHistory(storeModeOf(settings), settings))]);
}

async function tryRegistries(settings: Settings): Promise<Finding[]> {
  return (await checkRegistries(settings)).flatMap(({ name, ok, detail, warning }) =>
    ok ? success(name, detail, warning ? [warning] : []) : failure(name, detail),
  );
}

async function reportOn(configuration: Configuration): Promise<Report> {
  const { settings } = configuration;
  const { port, advertisedPort = port } = settings.node;
  const [notices, ...probed] = await Promise.all([
    preflight(configuration),
    probe('settings', () => checkParts(configuration)),
    probe('store', () => tryStore(settings)),
    probe('registry', () => tryRegistries(settings)),
  ]);
  const masked = probed.flat().map((finding) => ({ ...finding, message: maskCredentials(finding.message) }));
  return {
    node: {
      configuration,
      advertised: `${advertisedHost(settings)}:${advertisedPort}`,
      store: describeStore(settings),
    },
    findings: [...notices.map(findingOf), ...masked],
  };
}

/** Settings that cannot be read are a finding too, so that the output has one shape whatever is wrong. */
export async function runCheck(
  loading: Promise<Configuration>,
  format: 'text' | 'json',
): Promise<{ output: string; exitCode: number }> {
  const report = await loading.then(reportOn, (error): Report => {
    if (!(error instanceof ConfigError)) throw error;
    return { findings: error.message.split('\n').map((line) => failure('settings', line)) };
  });
  return { output: format === 'json' ? asJson(report) : asText(report), exitCode: hasPassed(report) ? 0 : 1 };
}
