// The settings that say where the data is and where clients look. When one of them is left at its default by mistake,
// the node starts and serves, but from the wrong store or unseen. These are the signs of such a mistake.

import type { Effective } from './effective.js';
import { type Entry, placeOf } from './entry.js';
import { namesOf } from './keys.js';
import { blocker, type Notice } from './notice.js';
import type { Resolver } from './resolver.js';
import type { Setting } from './setting.js';
import { centre } from './settings/centre.js';
import { redisStore } from './settings/redis-store.js';
import { registry } from './settings/registry.js';
import { sqlStore } from './settings/sql-store.js';
import { fileStore, store } from './settings/store.js';
import { keysOf } from './settings.js';
import type { Source } from './source.js';
import { barePath, isKnown, nearestKey, wordsOf } from './spelling.js';
import type { UnusedEntry } from './unused-keys.js';

const SYSTEMS = /^(nacos|zk|etcd3|consul|apollo|eureka|redis|seata)\b/i;

/** Each with the values by which a stray `mode` or `type` is known for it. */
const CHOICES = new Map<Setting<unknown>, RegExp>([
  [store.mode, /^(db|redis|raft)$/i],
  [centre.type, SYSTEMS],
  [registry.types, SYSTEMS],
]);

const PLACES: readonly Setting<unknown>[] = [
  ...[fileStore.dir, redisStore.host, redisStore.port, redisStore.database],
  ...[centre.nacosNamespace, centre.nacosGroup, centre.nacosDocument, centre.apolloCluster, centre.apolloNamespace],
  ...[centre.apolloAppId, centre.zkDocument, centre.etcdDocument, centre.consulDocument],
  ...[registry.nacosNamespace, registry.nacosGroup, registry.nacosApplication, registry.nacosCluster],
];

/** The addresses come first, for the clearest message. A password is no sign: it is often given to every service. */
const OF_OTHER_STORES: readonly Setting<unknown>[] = [
  ...[sqlStore.url, redisStore.host, redisStore.sentinels],
  ...[...Object.values(sqlStore), ...Object.values(redisStore)].filter(({ secret }) => !secret),
];
const OF_CENTRES: readonly Setting<unknown>[] = [
  ...[centre.nacosServers, centre.zkServers, centre.etcdServers, centre.consulServer],
  ...[centre.apolloMetaServers, centre.apolloServers],
];
const OTHER_STORE_NAMES = /^(db|redis|raft|mysql|mariadb|postgres(ql)?)$/i;

export const isStoreUnchosen = (effective: Effective): boolean =>
  [store.mode, store.sessionMode].every((setting) => effective.get(setting).entry === undefined);

function isMeantFor(setting: Setting<unknown>, { key, value }: Entry, nearest: string | undefined): boolean {
  const [written, declared] = [wordsOf(key), wordsOf(setting.key)];
  const choices = CHOICES.get(setting);
  if (choices ? !choices.test(value.trim()) : value.trim() === `${setting.default}`) return false;
  if (nearest === setting.key || `.${barePath(key)}`.endsWith(`.${barePath(setting.key)}`)) return true;
  if (isKnown(key) || written.at(-1) !== declared.at(-1)) return false;
  const parent = written.at(-2) ?? '';
  // `registry.config.type` is the centre's type indented too far, and not the registry's.
  if (choices) return parent === declared[0] || !['config', 'registry'].includes(parent);
  const isOfOtherRoot = ['config', 'registry'].some((root) => root !== declared[0] && written.includes(root));
  return declared.includes(parent) && !isOfOtherRoot;
}

/** A notice if `entry` is one of those settings, misspelt or indented wrongly, and so has left it at its default. */
export function noticeMisplacedKey({ entry, source }: UnusedEntry, effective: Effective): Notice | undefined {
  if (source.traits.isShared && !entry.key.startsWith('seata.')) return undefined;
  const isDefault = (setting: Setting<unknown>): boolean =>
    setting === store.mode ? isStoreUnchosen(effective) : effective.get(setting).entry === undefined;
  const nearest = isKnown(entry.key) ? undefined : nearestKey(entry.key);
  const meant = [...CHOICES.keys(), ...PLACES].find(
    (setting) => isDefault(setting) && effective.isInUse(setting) && isMeantFor(setting, entry, nearest),
  );
  return (
    meant &&
    blocker(
      'Ignoring an unknown key that looks like the choice of a store, a config centre or a registry',
      'Correct its spelling or indentation. If the default is what the Java TC ran on, remove it',
      { key: entry.key, from: entry.origin, nearest: namesOf(meant.key, source.traits.style)[0] },
    )
  );
}

/** For example `store.type: db`, or a JDBC URL under a key that nothing reads. */
function pointsToOtherStore({ entry: { key, value }, source }: UnusedEntry): boolean {
  if (source.traits.isShared || isKnown(key)) return false;
  return value.startsWith('jdbc:') || (wordsOf(key).includes('store') && OTHER_STORE_NAMES.test(value.trim()));
}

const entriesIn = (sources: readonly Source[], settings: readonly Setting<unknown>[]): Entry[] =>
  sources
    .flatMap((source) => settings.flatMap(keysOf).flatMap((key) => source.find(key) ?? []))
    .filter(({ value }) => value.trim() !== '');

const isNotFile = ({ value }: Entry): boolean => value.trim().toLowerCase() !== 'file';

/** A notice if the file store is used only for want of a `store.mode`, while something points to another store. */
export function noticeUnchosenStore(
  resolver: Resolver,
  unused: readonly UnusedEntry[],
  effective: Effective,
  ofOtherProfiles: readonly Source[],
): Notice[] {
  if (!isStoreUnchosen(effective)) return [];
  // Every source is asked, since a config centre makes Seata pass over the local ones.
  const { sources } = resolver;
  const modes = [store.mode, store.sessionMode];
  const setMode =
    'Set store.mode (in the config centre, if there is one) or -m to db or redis, or to file if that is meant';
  const orFile = 'If the file store is meant, say so with -m file';
  const signs: [entries: Entry[], advice: string][] = [
    [entriesIn(sources, modes).filter(isNotFile), setMode],
    [entriesIn(sources, OF_OTHER_STORES), setMode],
    [
      unused.flatMap((one) => (pointsToOtherStore(one) && !noticeMisplacedKey(one, effective) ? one.entry : [])),
      setMode,
    ],
    [
      entriesIn(ofOtherProfiles, [...modes, centre.type]).filter(isNotFile),
      `Set spring.profiles.active to the Java TC's profile. ${orFile}`,
    ],
    [
      effective.get(centre.type).entry === undefined ? entriesIn(sources, OF_CENTRES) : [],
      `Set config.type, without which that config centre is not read. ${orFile}`,
    ],
  ];
  const message = 'No store.mode is in force, so the file store is used, but the settings point to another store';
  return signs
    .flatMap(([[sign], advice]) => (sign ? blocker(message, advice, { see: placeOf(sign) }) : []))
    .slice(0, 1);
}
