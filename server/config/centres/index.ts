import { ConfigError } from '../setting.js';
import type { Settings } from '../settings.js';
import type { Centre } from './centre.js';

const READS_AT_ONCE = 8;

export interface CentreContent {
  /** How the centre is named to the operator. */
  readonly origin: string;
  /** The whole document, if the centre has one. It is consulted before `entries`. */
  readonly document?: { readonly name: string; readonly format: 'properties' | 'yaml'; readonly bytes: Buffer };
  /** The per-key entries that exist. */
  readonly entries: ReadonlyMap<string, string>;
}

const CENTRES = new Map<string, () => Promise<{ open(settings: Settings['centre']): Centre }>>([
  ['nacos', () => import('./nacos.js')],
  ['zk', () => import('./zookeeper.js')],
  ['etcd3', () => import('./etcd.js')],
  ['consul', () => import('./consul.js')],
  ['apollo', () => import('./apollo.js')],
]);

const JAVA_ONLY = ['springcloudconfig', 'custom'];

function refusal(type: string): ConfigError {
  const reason = JAVA_ONLY.includes(type.toLowerCase()) ? 'runs Java code and is not supported' : 'is not known';
  const advice = `Use one of file, ${[...CENTRES.keys()].join(', ')}.`;
  return new ConfigError(`config.type: ${JSON.stringify(type)} ${reason}. ${advice}`);
}

async function readEntries(centre: Centre, keys: readonly string[]): Promise<Map<string, string>> {
  const entries = new Map<string, string>();
  for (let at = 0; at < keys.length; at += READS_AT_ONCE) {
    const some = keys.slice(at, at + READS_AT_ONCE);
    // All settle first, so that no read is still under way when the centre is closed.
    const results = await Promise.allSettled(some.map((key) => centre.readEntry(key)));
    for (const [index, result] of results.entries()) {
      if (result.status === 'rejected') throw result.reason;
      if (result.value?.length) entries.set(some[index] as string, result.value.toString('utf8'));
    }
  }
  return entries;
}

/** Nothing when `config.type` is `file`. Throws `ConfigError` if the centre cannot be read or is not supported. */
export async function readCentre(
  settings: Settings['centre'],
  keys: readonly string[],
): Promise<CentreContent | undefined> {
  const type = settings.type.toLowerCase();
  if (type === 'file') return undefined;
  const load = CENTRES.get(type);
  if (load === undefined) throw refusal(settings.type);
  const centre = (await load()).open(settings);
  const { origin, documentName: name } = centre;
  try {
    const bytes = await centre.readDocument();
    const entries = await readEntries(centre, keys);
    if (!bytes?.length) return { origin, entries };
    const format = /(^|\.)ya?ml$/i.test(settings.format ?? name) ? 'yaml' : 'properties';
    return { origin, document: { name, format, bytes }, entries };
  } catch (error) {
    if (error instanceof ConfigError) throw error;
    throw new ConfigError(`Cannot read the settings from ${origin}: ${(error as Error).message}`);
  } finally {
    await centre.close?.();
  }
}
