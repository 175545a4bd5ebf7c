import type { Log, LogFields } from '../../store/base/runtime.js';

/** Something to tell the operator about the settings. The texts are fixed; what the operator wrote goes in `fields`. */
export interface Notice {
  readonly level: 'info' | 'warn';
  readonly message: string;
  /** What to do about it. */
  readonly advice?: string;
  readonly fields: LogFields;
  readonly failsCheck?: true;
}

export const note = (message: string, fields: LogFields): Notice => ({ level: 'info', message, fields });

export const warning = (message: string, advice: string, fields: LogFields = {}): Notice => ({
  level: 'warn',
  message,
  advice,
  fields,
});

/** The swap may go wrong, so `verdict check` fails. A start only warns: the node may have been running like this. */
export const blocker = (message: string, advice: string, fields: LogFields = {}): Notice => ({
  ...warning(message, advice, fields),
  failsCheck: true,
});

export function logNotice(log: Log, { level, message, advice, fields }: Notice): void {
  log[level](message, { ...fields, advice });
}
