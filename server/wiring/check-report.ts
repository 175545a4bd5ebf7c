// What `verdict check` has found, as text or as JSON. Both end with one verdict and a numbered list of what to do.

import type { Configuration } from '../config/load.js';
import type { Notice } from '../config/notice.js';
import { MASK, maskCredentials } from '../config/secrets.js';
import { ALL_SETTINGS } from '../config/settings.js';
import { spellOut } from '../log.js';

const JSON_VERSION = 1;
const VALUE_COLUMN_MAX = 40;
const LABELS = { ok: 'ok', note: 'note', warning: 'warning', failed: 'FAILED' };

export interface Finding {
  readonly result: keyof typeof LABELS;
  /** The store or registry that was tried. Nothing for a notice about the settings. */
  readonly subject?: string;
  /** It may span lines, and hold DDL. */
  readonly message: string;
  /** What to do, unless the message says so itself. */
  readonly advice?: string;
  readonly fields?: Readonly<Record<string, string>>;
}

export interface Report {
  /** Nothing if the settings could not be read. */
  readonly node?: { readonly configuration: Configuration; readonly advertised: string; readonly store?: string };
  readonly findings: readonly Finding[];
}

export function findingOf({ level, failsCheck, message, advice, fields }: Notice): Finding {
  const given = Object.entries(fields).filter(([, value]) => value !== undefined);
  const shown = Object.fromEntries(given.map(([name, value]) => [name, maskCredentials(`${value}`)]));
  return { result: failsCheck ? 'failed' : level === 'warn' ? 'warning' : 'note', message, advice, fields: shown };
}

export const hasPassed = ({ findings }: Report): boolean => findings.every(({ result }) => result !== 'failed');

/** Those that were given come first. */
function settingRows({ effective }: Configuration): { key: string; value: string; origin: string }[] {
  const rows = ALL_SETTINGS.filter((setting) => effective.isInUse(setting)).flatMap((setting) => {
    const { value, entry } = effective.get(setting);
    if (value === undefined || (setting.family && entry === undefined)) return [];
    const text = typeof value === 'object' && entry ? entry.value : String(value);
    return {
      key: setting.key,
      value: setting.secret ? MASK : maskCredentials(text),
      origin: entry?.origin ?? 'default',
    };
  });
  return [...rows.filter(({ origin }) => origin !== 'default'), ...rows.filter(({ origin }) => origin === 'default')];
}

const pairsOf = ({ fields = {} }: Finding): string =>
  spellOut(
    Object.entries(fields)
      .map(([name, value]) => `${name}=${value}`)
      .join(' '),
  );

/** Each item stands alone, so that it can be acted on without the lines above it. */
function todoOf({ findings }: Report): { number: number; required: boolean; text: string }[] {
  const open = ['failed', 'warning'].flatMap((wanted) => findings.filter(({ result }) => result === wanted));
  return open.map((finding, index) => {
    const { result, subject, message, advice } = finding;
    const pairs = pairsOf(finding);
    const problem = `${subject ? `${subject}: ` : ''}${message}${pairs && ` (${pairs})`}`;
    return { number: index + 1, required: result === 'failed', text: advice ? `${problem}. ${advice}.` : problem };
  });
}

function verdictOf(report: Report): string {
  if (!hasPassed(report)) return 'NOT READY. Do not swap until each required step is done.';
  return `READY. A start would serve at ${report.node?.advertised} from the store ${report.node?.store}.`;
}

function headLines({ configuration, advertised }: NonNullable<Report['node']>): string[] {
  const rows = settingRows(configuration);
  const keyWidth = Math.max(...rows.map(({ key }) => key.length));
  const valueWidth = Math.min(VALUE_COLUMN_MAX, Math.max(...rows.map(({ value }) => value.length)));
  return [
    `Read: ${configuration.origins.map(maskCredentials).join(', ') || 'no settings file'}`,
    '',
    ...rows.map(({ key, value, origin }) => `${key.padEnd(keyWidth)}  ${value.padEnd(valueWidth)}  ${origin}`),
    '',
    `Clients will be told ${advertised}`,
  ];
}

/** Only the first line of a message: the list has the whole. */
function findingLine(finding: Finding): string {
  const { result, subject, message } = finding;
  return [LABELS[result], subject, message.split('\n')[0], pairsOf(finding)].filter(Boolean).join(': ');
}

/** Files and config centres can hold anything, and none of it may steer a terminal. Tabs may indent DDL. */
const inert = (lines: readonly string[]): string =>
  lines.map((line) => line.split('\t').map(spellOut).join('\t')).join('\n');

export function asText(report: Report): string {
  const todo = todoOf(report).flatMap(({ number, required, text }) =>
    `${number}. ${required ? 'Required' : 'Advised'}: ${text}`.split('\n'),
  );
  return inert([
    ...(report.node ? [...headLines(report.node), ...report.findings.map(findingLine), ''] : []),
    `Verdict: ${verdictOf(report)}`,
    ...(todo.length > 0 ? todo : ['Nothing to do.']),
  ]);
}

export function asJson(report: Report): string {
  const { node, findings } = report;
  const whole = {
    version: JSON_VERSION,
    ok: hasPassed(report),
    verdict: verdictOf(report),
    todo: todoOf(report),
    findings,
    advertised: node?.advertised,
    store: node?.store,
    read: node?.configuration.origins.map(maskCredentials) ?? [],
    settings: node ? settingRows(node.configuration) : [],
  };
  return inert(JSON.stringify(whole, undefined, 2).split('\n'));
}
