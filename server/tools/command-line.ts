// What `verdict bench` and `verdict demo` share: reading their options, and being told to stop.

import { type ParseArgsConfig, parseArgs } from 'node:util';
import { causeOf } from '../../store/base/runtime.js';
import { ConfigError } from '../config/setting.js';

export function parseOptions<Options extends NonNullable<ParseArgsConfig['options']>>(
  command: string,
  args: readonly string[],
  options: Options,
): ReturnType<typeof parseArgs<{ options: Options }>>['values'] {
  try {
    return parseArgs({ args: [...args], options }).values;
  } catch (error) {
    throw new ConfigError(`${causeOf(error).split(/\.\s/, 1)}. See verdict ${command} --help.`);
  }
}

export function wholeNumber(option: string, text: string, min: number, max: number): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new ConfigError(`--${option}: ${JSON.stringify(text)} is not a whole number from ${min} to ${max}`);
}

export const helpRow = (usage: string, help: string): string => `  ${usage.padEnd(22)}${help}`;

/** One Ctrl-C can arrive twice, from the terminal and from npm. */
const REPEATED_SIGNAL_MS = 1000;

/** Aborted by Ctrl-C, `kill`, or the end of the terminal. A second one ends the process without cleaning up. */
export function stopSignal(): AbortSignal {
  const stop = new AbortController();
  let firstMs: number | undefined;
  const onSignal = (): void => {
    firstMs ??= performance.now();
    if (performance.now() - firstMs > REPEATED_SIGNAL_MS) process.exit(1);
    stop.abort();
  };
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, onSignal);
  return stop.signal;
}
