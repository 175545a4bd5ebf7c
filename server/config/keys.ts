// Seata reads its keys in different ways, depending on which part of it asks.

const SEATA = 'seata.';

/** Read by Spring under exactly this name, rather than by Seata's own code. Ours behave the same. */
export const isSpringKey = (key: string): boolean =>
  /^(spring|logging|console|seata|verdict)\.|^server\.port$/.test(key);

export const isOwnKey = (key: string): boolean => key.startsWith('verdict.');

/** Seata takes these from the config centre if there is one, and then ignores them in its files. */
export const isCentreKey = (key: string): boolean =>
  key === 'registry.preferredNetworks' ||
  !(isSpringKey(key) || /^(registry|config|security)\.|^(server\.servicePort|seataEnv)$/.test(key));

/** These may stand in the centre or in local files. Seata's releases differ on which they ask for the last. */
export const mayComeFromCentre = (key: string): boolean =>
  isCentreKey(key) || isOwnKey(key) || key === 'registry.ignoredInterfaces';

/**
 * `spring`: as in application.yml, where Seata's keys are under `seata.`.
 * `plain`: as in file.conf and config centres, where they are not.
 */
export type KeyStyle = 'plain' | 'spring';

export const withoutPrefix = (key: string): string => (key.startsWith(SEATA) ? key.slice(SEATA.length) : key);

/** What a declared key is called in a source of this style. */
export function namesOf(key: string, style: KeyStyle): string[] {
  if (style === 'plain') return [key];
  if (isOwnKey(key)) return [key, SEATA + key];
  return [isSpringKey(key) ? key : SEATA + key];
}

/** The key that names a file holding the secret `key`. It is `passwordFile` and `PASSWORD_FILE` as well. */
export const fileKeyOf = (key: string): string => `${key}.file`;
