import type { Log, LogFields } from '../store/base/runtime.js';
import { maskSecrets } from '../store/base/secrets.js';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

const SUMMARY_PERIOD_MS = 10_000;
const LINES_PER_SUMMARY = 5;
/** Clients can cause info lines (by connecting), so even those have a ceiling. */
const INFO_LINES_PER_SUMMARY = 500;
export const FIELD_CHARS_MAX = 1000;
/** A reader that has stalled loses lines rather than growing this process. Errors are too few for that, and are kept. */
const UNWRITTEN_BYTES_MAX = 4 * 1024 * 1024;
const COLOURS: Record<LogLevel, number> = { debug: 90, info: 36, warn: 33, error: 31 };

export interface LogOutput {
  write(line: string): unknown;
  readonly isTTY?: boolean;
  readonly writableLength?: number;
}

/** Control characters, those that change the direction of text, and the line breaks that JSON lets through. */
const STEERING = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

/** Spells out, as `\u001b`, whatever could steer a terminal or make a text read as another. */
export const spellOut = (text: string): string =>
  text.replace(STEERING, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** JSON that is safe to print. */
export const quote = (value: unknown): string => spellOut(JSON.stringify(value));

function printable(fields: LogFields): [string, string | number | boolean][] {
  return Object.entries(fields).flatMap(([name, value]): [string, string | number | boolean][] => {
    if (value === undefined) return [];
    if (typeof value === 'number' || typeof value === 'boolean') return [[name, value]];
    const text = maskSecrets(String(value));
    return [[name, text.length > FIELD_CHARS_MAX ? `${text.slice(0, FIELD_CHARS_MAX)}…` : text]];
  });
}

/** One line per event: `key=value` text, or JSON. */
export class Logger implements Log {
  private readonly repeats = new Map<string, number>();

  constructor(
    private readonly level: LogLevel,
    private readonly format: 'text' | 'json',
    private readonly output: LogOutput,
  ) {}

  debug(message: string, fields?: LogFields): void {
    this.write('debug', message, fields);
  }

  info(message: string, fields?: LogFields): void {
    this.writeLimited('info', INFO_LINES_PER_SUMMARY, message, fields);
  }

  warn(message: string, fields?: LogFields): void {
    this.write('warn', message, fields);
  }

  error(message: string, fields?: LogFields): void {
    this.write('error', message, fields);
  }

  summarise(message: string, fields?: LogFields): void {
    this.writeLimited('warn', LINES_PER_SUMMARY, message, fields);
  }

  private writeLimited(level: LogLevel, linesMax: number, message: string, fields: LogFields | undefined): void {
    const count = (this.repeats.get(message) ?? 0) + 1;
    this.repeats.set(message, count);
    if (count <= linesMax) this.write(level, message, fields);
    if (count > 1) return;
    setTimeout(() => {
      const more = (this.repeats.get(message) ?? 0) - linesMax;
      this.repeats.delete(message);
      if (more > 0) this.write(level, message, { more, inSeconds: SUMMARY_PERIOD_MS / 1000 });
    }, SUMMARY_PERIOD_MS).unref();
  }

  /** Writes the line however often it repeats. */
  write(level: LogLevel, message: string, fields: LogFields = {}): void {
    if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(this.level)) return;
    if (level !== 'error' && (this.output.writableLength ?? 0) > UNWRITTEN_BYTES_MAX) return;
    const time = new Date().toISOString();
    const entries = printable(fields);
    if (this.format === 'json') {
      this.output.write(`${quote({ time, level, message, ...Object.fromEntries(entries) })}\n`);
      return;
    }
    const label = level.toUpperCase().padEnd(5);
    const coloured = this.output.isTTY && !process.env.NO_COLOR ? `\x1b[${COLOURS[level]}m${label}\x1b[0m` : label;
    const pairs = entries.map(
      ([name, value]) => ` ${name}=${/^[\w.:/@#,-]+$/.test(`${value}`) ? value : quote(value)}`,
    );
    this.output.write(`${time} ${coloured} ${message}${pairs.join('')}\n`);
  }
}
