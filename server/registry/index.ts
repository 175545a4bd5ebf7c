import { ConfigError } from '../config/setting.js';
import type { Settings } from '../config/settings.js';
import type { Registry, RegistryContext } from './registry.js';

const nothing = async () => ({ create: (): Registry[] => [] });

const TYPES = new Map<string, () => Promise<{ create(context: RegistryContext): Registry[] }>>([
  ['file', nothing],
  ['nacos', () => import('./nacos.js')],
  ['eureka', () => import('./eureka.js')],
  ['redis', () => import('./redis.js')],
  ['zk', () => import('./zookeeper.js')],
  ['etcd3', () => import('./etcd.js')],
  ['consul', () => import('./consul.js')],
  ['seata', () => import('./namingserver.js')],
  // Clients of this type ask the nodes themselves.
  ['raft', nothing],
]);

const REFUSED = new Map([
  ['sofa', "needs SOFA's Java client and is not supported"],
  ['custom', 'runs Java code and is not supported'],
]);

/** In lower case, each once. */
export const typesOf = ({ types }: Settings['registry']): string[] => [
  ...new Set(types.map((type) => type.toLowerCase())),
];

/** Connects to nothing yet. Throws `ConfigError` for a type or a setting that cannot work. */
export async function createRegistries(type: string, context: RegistryContext): Promise<Registry[]> {
  const load = TYPES.get(type);
  if (load) return (await load()).create(context);
  const advice = `Use any of ${[...TYPES.keys()].join(', ')}.`;
  throw new ConfigError(`registry.type: ${JSON.stringify(type)} ${REFUSED.get(type) ?? 'is not known'}. ${advice}`);
}
