import { readFileSync } from 'node:fs';
import { quote } from '../../log.js';
import { CONSOLE_FOLDER } from '../console-files.js';

type Cell = string | number | null | undefined;

const WORDS: Readonly<Record<string, string>> = JSON.parse(readFileSync(new URL('en.json', CONSOLE_FOLDER), 'utf8'));

/** The console's English, so that causes, advice and risks are worded once. */
export const words = (key: string, blanks: Readonly<Record<string, Cell>> = {}): string =>
  (WORDS[key] ?? key).replace(/\{(\w+)\}/g, (blank, name) => `${blanks[name] ?? blank}`);

/** A client's text on one line, with whatever could drive a terminal spelled out. */
export const inert = (text: string): string => quote(text).slice(1, -1).replaceAll('\\"', '"');

/** Aligned columns. Every cell is made inert. */
export function columns(rows: readonly (readonly Cell[])[]): string {
  const cells = rows.map((row) => row.map((cell) => inert(`${cell ?? ''}`) || '-'));
  const widths = (cells[0] ?? []).map((_, at) => Math.max(...cells.map((row) => row[at]?.length ?? 0)));
  const line = (row: string[]): string => row.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join('  ');
  return cells.map((row) => line(row).trimEnd()).join('\n');
}

export function table<Item>(
  items: readonly Item[],
  emptyKey: string,
  fields: Readonly<Record<string, (item: Item) => Cell>>,
): string {
  if (items.length === 0) return words(emptyKey);
  return columns([Object.keys(fields), ...items.map((item) => Object.values(fields).map((field) => field(item)))]);
}

const UNITS = { d: 86_400_000, h: 3_600_000, min: 60_000, s: 1000 };

export function duration(ms: number): string {
  const [unit, size] = Object.entries(UNITS).find(([, size]) => ms >= 2 * size) ?? ['ms', 1];
  return `${Math.floor(ms / size)}${unit}`;
}

export const timestamp = (ms: number): string => new Date(ms).toISOString().replace(/\.\d+/, '');

/** A time in ms: so long before `nowMs`, as `90min`, or as `timestamp` prints it. Without a zone it is UTC, as printed. */
export function parseTime(text: string, nowMs: number): number | undefined {
  const [, amount, unit] = /^(\d{1,6}) ?(d|h|min|m|s)$/.exec(text) ?? [];
  if (unit) return nowMs - Number(amount) * UNITS[unit === 'm' ? 'min' : (unit as keyof typeof UNITS)];
  const [, day, time = '00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+)(Z|[+-]\d\d:?\d\d)?)?$/.exec(text) ?? [];
  const ms = Date.parse(`${day}T${time}${zone}`);
  // `Date` would take 30 February for a day in March.
  return Number.isNaN(ms) || !new Date(`${day}`).toJSON().startsWith(`${day}`) ? undefined : ms;
}
