// How a setting is declared. Each is declared once, under settings/.

/** A problem with what the operator gave us. It is printed as it is, without a stack trace. */
export class ConfigError extends Error {}

export interface SettingType<Value> {
  /** Completes "expected ...", and names the type in the reference. */
  readonly expected: string;
  /** Nothing if the text is not a value of this type. */
  parse(text: string): Value | undefined;
}

export interface Setting<Value> {
  /** Seata's canonical key, or `verdict.*` for a setting that Seata lacks. */
  readonly key: string;
  /** Other names. Those that differ only in case, dots, dashes or underscores need no mention. */
  readonly aliases?: readonly string[];
  readonly type: SettingType<NonNullable<Value>>;
  readonly default: Value;
  readonly meaning: string;
  /** Never printed, and may be given in a file of its own. */
  readonly secret?: true;
  /** Its value is every entry below the key. */
  readonly family?: true;
}

type Extras = Pick<Setting<unknown>, 'aliases' | 'secret'>;

export const setting = <Value extends NonNullable<unknown>>(
  key: string,
  type: SettingType<Value>,
  defaultValue: NoInfer<Value>,
  meaning: string,
  extras: Extras = {},
): Setting<Value> => ({ key, type, default: defaultValue, meaning, ...extras });

export const optional = <Value extends NonNullable<unknown>>(
  key: string,
  type: SettingType<Value>,
  meaning: string,
  extras: Extras = {},
): Setting<Value | undefined> => ({ key, type, default: undefined, meaning, ...extras });

/** Any number of entries named `<key>.<name>`. */
export const family = (key: string, meaning: string): Setting<Readonly<Record<string, string>>> => ({
  key,
  type: { expected: 'text, under any name', parse: () => undefined },
  default: {},
  meaning,
  family: true,
});

export const text: SettingType<string> = { expected: 'text', parse: (value) => value };

/** Comma-separated. */
export const list: SettingType<readonly string[]> = {
  expected: 'a comma-separated list',
  parse: (value) => value.split(',').flatMap((item) => item.trim() || []),
};

export const flag: SettingType<boolean> = {
  expected: 'true or false',
  parse: (value) => (/^(true|yes|on)$/i.test(value) ? true : /^(false|no|off)$/i.test(value) ? false : undefined),
};

export const integer = (min: number, max = Number.MAX_SAFE_INTEGER): SettingType<number> => ({
  expected: `a whole number from ${min}${max === Number.MAX_SAFE_INTEGER ? ' up' : ` to ${max}`}`,
  parse: (value) => (/^[+-]?\d+$/.test(value) && +value >= min && +value <= max ? +value : undefined),
});

export const port = integer(0, 65_535);

export const oneOf = <const Choice extends string>(...choices: Choice[]): SettingType<Choice> => ({
  expected: `one of ${choices.join(', ')}`,
  parse: (value) => choices.find((choice) => choice.toLowerCase() === value.toLowerCase()),
});
