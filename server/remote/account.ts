import { ConfigError } from '../config/setting.js';

export interface Account {
  readonly username: string;
  readonly password: string;
}

/** `prefix` is what comes before `.username` in the key. Half an account is a mistake, not a wish for none. */
export function accountOf(
  prefix: string,
  username: string | undefined,
  password: string | undefined,
): Account | undefined {
  if (username === undefined && password === undefined) return undefined;
  if (username === undefined || password === undefined) {
    throw new ConfigError(`${prefix}.username and ${prefix}.password must be set together`);
  }
  return { username, password };
}
