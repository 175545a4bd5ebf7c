import { causeOf } from '../../../store/base/runtime.js';
import { Unavailable } from '../../remote/failures.js';
import { ConfigError } from '../setting.js';
import type { Settings } from '../settings.js';
import type { Centre, CentreContent } from './centre.js';
import { CentreCopy } from './copy.js';
import { CentreReader } from './reader.js';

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

/** Connects to nothing yet. Throws `ConfigError` for a type or a setting that cannot work. */
export async function openCentre(
  settings: Settings['centre'],
): Promise<{ reader: CentreReader; copy: CentreCopy | undefined }> {
  const load = CENTRES.get(settings.type.toLowerCase());
  if (load === undefined) throw refusal(settings.type);
  const centre = (await load()).open(settings);
  return { reader: new CentreReader(centre, settings.format), copy: CentreCopy.of(settings, centre) };
}

/** Nothing when `config.type` is `file`. Throws `ConfigError` if the centre cannot be read and there is no copy. */
export async function readCentre(
  settings: Settings['centre'],
  keys: readonly string[],
): Promise<CentreContent | undefined> {
  if (settings.type.toLowerCase() === 'file') return undefined;
  const { reader, copy } = await openCentre(settings);
  try {
    return await reader.read(keys);
  } catch (error) {
    if (error instanceof ConfigError) throw error;
    // A centre that answers with a refusal has not gone away, and the copy must not get around it.
    const copied = error instanceof Unavailable ? await copy?.read(error.message) : undefined;
    if (copied) return copied;
    throw new ConfigError(`Cannot read the settings from ${reader.centre.origin}: ${causeOf(error)}`);
  } finally {
    await reader.centre.close?.();
  }
}
