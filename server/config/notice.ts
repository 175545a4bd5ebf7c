/** Something to tell the operator about the settings. The message is fixed text; what they wrote goes in `fields`. */
export interface Notice {
  readonly level: 'info' | 'warn';
  readonly message: string;
  readonly fields: Readonly<Record<string, string | number | undefined>>;
}

export const warning = (message: string, fields: Notice['fields'] = {}): Notice => ({ level: 'warn', message, fields });
