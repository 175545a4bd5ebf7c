import type { Settings } from '../settings.js';

export interface CentreContent {
  /** How the centre is named to the operator. */
  readonly origin: string;
  /** The whole document, if the centre has one. It is consulted before `entries`. */
  readonly document?: { readonly name: string; readonly format: 'properties' | 'yaml'; readonly bytes: Buffer };
  /** The per-key entries that exist. */
  readonly entries: ReadonlyMap<string, string>;
}

/** Nothing when `config.type` is `file`. Throws `ConfigError` if the centre cannot be read or is not supported. */
export async function readCentre(
  _centre: Settings['centre'],
  _keys: readonly string[],
): Promise<CentreContent | undefined> {
  return undefined;
}
