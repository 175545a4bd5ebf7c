// `verdict check`: what a node would start with, and whether it could reach what it needs. It changes nothing.

import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { causeOf, systemClock } from '../../store/base/runtime.js';
import { Alerts } from '../admin/alerts.js';
import { advertisedHost } from '../config/advertised-host.js';
import type { Configuration } from '../config/load.js';
import type { Notice } from '../config/notice.js';
import { MASK, maskCredentials } from '../config/secrets.js';
import { ALL_SETTINGS, type Settings } from '../config/settings.js';
import { Logger } from '../log.js';
import { accessKeyGate } from '../rpc/access.js';
import { Ports } from './ports.js';
import { checkRegistries } from './registries.js';
import { checkStore } from './store.js';

const PROBE_SECONDS_MAX = 60;
const VALUE_COLUMN_MAX = 40;

interface Finding {
  readonly name: string;
  readonly ok: boolean;
  readonly detail: string;
}

function settingLines({ effective }: Configuration): string[] {
  const rows = ALL_SETTINGS.filter((setting) => effective.isInUse(setting)).flatMap((setting) => {
    const { value, entry } = effective.get(setting);
    if (value === undefined || (setting.family && entry === undefined)) return [];
    const text = typeof value === 'object' && entry ? entry.value : String(value);
    return [{ key: setting.key, shown: setting.secret ? MASK : maskCredentials(text), origin: entry?.origin }];
  });
  const keyWidth = Math.max(...rows.map(({ key }) => key.length));
  const valueWidth = Math.min(VALUE_COLUMN_MAX, Math.max(...rows.map(({ shown }) => shown.length)));
  return [...rows.filter(({ origin }) => origin), ...rows.filter(({ origin }) => !origin)].map(
    ({ key, shown, origin = 'default' }) => `${key.padEnd(keyWidth)}  ${shown.padEnd(valueWidth)}  ${origin}`,
  );
}

function noticeLine({ level, message, fields }: Notice): string {
  const pairs = Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`));
  return `${level === 'warn' ? 'warning' : 'note'}: ${message}: ${pairs.join(' ')}`;
}

async function probe(name: string, attempt: () => Promise<Finding[]>): Promise<Finding[]> {
  const silence = [{ name, ok: false, detail: `no answer in ${PROBE_SECONDS_MAX} s` }];
  const failure = (error: unknown): Finding[] => [{ name, ok: false, detail: causeOf(error) }];
  const answered = new AbortController();
  const timeout = sleep(PROBE_SECONDS_MAX * 1000, silence, { signal: answered.signal });
  return Promise.race([attempt().catch(failure), timeout]).finally(() => answered.abort());
}

/** Builds, without starting them, the parts that look further into their settings than a type can. */
async function checkParts(settings: Settings): Promise<Finding[]> {
  const { accessKeys, signatureAgeSecondsMax } = settings.security;
  const { webhookUrl: url, alertAfterMs: afterMs } = settings.monitoring;
  const log = new Logger('warn', 'text', process.stdout);
  await Ports.create(settings, log);
  if (accessKeys !== undefined) accessKeyGate(accessKeys, signatureAgeSecondsMax);
  if (url !== undefined) await new Alerts(new EventEmitter(), { url, afterMs, node: '' }, systemClock, log).close();
  return [];
}

async function findingsFor(settings: Settings): Promise<Finding[]> {
  const results = await Promise.all([
    probe('settings', () => checkParts(settings)),
    probe('store', async () => {
      const { summary, warnings } = await checkStore(settings);
      return [summary, ...warnings].map((detail) => ({ name: 'store', ok: true, detail }));
    }),
    probe('registry', () => checkRegistries(settings)),
  ]);
  return results.flat();
}

/** Resolves with the exit code. */
export async function runCheck(configuration: Configuration, print: (line: string) => void): Promise<number> {
  const { settings, origins, notices } = configuration;
  const { port, advertisedPort = port } = settings.node;
  const lines = [
    `Read: ${origins.map(maskCredentials).join(', ') || 'no settings file'}`,
    '',
    ...settingLines(configuration),
    '',
    ...notices.map(noticeLine),
    `Clients will be told ${advertisedHost(settings)}:${advertisedPort}`,
  ];
  for (const line of lines) print(line);
  const findings = await findingsFor(settings);
  for (const { name, ok, detail } of findings) print(`${ok ? 'ok' : 'FAILED'}: ${name}: ${maskCredentials(detail)}`);
  return findings.every(({ ok }) => ok) ? 0 : 1;
}
