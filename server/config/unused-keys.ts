// What to say about the entries that no setting reads.

import type { Effective } from './effective.js';
import { type Entry, fold } from './entry.js';
import { fileKeyOf, isCentreKey, isOwnKey, namesOf, withoutPrefix } from './keys.js';
import { noticeMisplacedKey } from './misplaced-keys.js';
import { type Notice, note, warning } from './notice.js';
import type { Resolver } from './resolver.js';
import { HTTP_KEYS } from './seata-keys.js';
import { checkSecurityKey } from './security-keys.js';
import { ConfigError } from './setting.js';
import { ALL_SETTINGS, keysOf } from './settings.js';
import type { Source } from './source.js';
import { bare, barePath, closestSpelling, DECLARED, ignoredSectionOf, isKnown, nearestKey } from './spelling.js';

/** Of each kind: those that fail a check, and the others. */
const WARNINGS_MAX = 20;
const KEY_CHARS_MAX = 200;

const SECRET_FILES = ALL_SETTINGS.flatMap((setting) => (setting.secret ? keysOf(setting).map(fileKeyOf) : []));
const FAMILIES = ALL_SETTINGS.flatMap(({ family, key }) => (family ? [key] : []));
const DECLARED_BY_SPELLING = new Map(DECLARED.toReversed().map((key) => [bare(key), key]));

export interface UnusedEntry {
  readonly entry: Entry;
  readonly source: Source;
  /** The setting that it names, if it is unused only because Seata does not look for that setting in this source. */
  readonly declaredKey: string | undefined;
}

export function unusedEntries(resolver: Resolver): UnusedEntry[] {
  return resolver.sources
    .filter(({ entries }) => entries.length > 0)
    .flatMap((source) => {
      const { style, kind } = source.traits;
      const readable = [...DECLARED, ...(kind === 'centre' ? [] : SECRET_FILES)];
      const declaredAs = new Map(readable.flatMap((key) => namesOf(key, style).map((name) => [fold(name), key])));
      const members = new Set(FAMILIES.flatMap((key) => source.below(key).map(([, entry]) => entry)));
      const isRead = (key: string): boolean => resolver.admits(source, key) || SECRET_FILES.includes(key);
      return source.entries
        .filter((entry) => entry.value.trim() !== '' && !members.has(entry))
        .map((entry) => ({ entry, source, declaredKey: declaredAs.get(fold(entry.key)) }))
        .filter(({ declaredKey }) => declaredKey === undefined || !isRead(declaredKey));
    });
}

/** YAML reads `mode:db` as the value of the section above, which would leave the whole section at its defaults. */
function refuseValueOfSection({ key, value, origin }: Entry): void {
  if (!/^[\w-]+[:：=]/.test(value)) return;
  const isSection = key === 'seata' || DECLARED.some((declared) => barePath(declared).startsWith(`${barePath(key)}.`));
  if (!isSection) return;
  throw new ConfigError(`${origin}: ${key} is a section. Each line in it must be "key: value", with a space.`);
}

function warningFor({ entry, source: { traits } }: UnusedEntry): Notice | undefined {
  const { key, origin: from } = entry;
  if (HTTP_KEYS.some((http) => fold(http) === fold(key))) {
    const message = 'Ignoring a key: HTTP is served in plain text, at the root, wherever Verdict listens';
    return warning(message, 'Confine it with --bind or verdict.tls.* (docs/security.md)', { key, from });
  }
  let meant: string | undefined;
  if (traits.isShared) {
    meant = /^(seata|verdict)\./.test(key) && !isKnown(key) ? closestSpelling(key, 1) : undefined;
  } else {
    meant = DECLARED_BY_SPELLING.get(bare(key)) ?? (isKnown(key) ? undefined : nearestKey(key));
  }
  if (meant === undefined && (traits.isShared || !isOwnKey(withoutPrefix(key)))) return undefined;
  const nearest = meant && namesOf(meant, traits.style)[0];
  return warning('Ignoring an unknown key', 'Correct it or remove it', { key, from, nearest });
}

/** `server.raft.*` stands for all of its keys, so that the line stays short. */
function summarise(keys: readonly string[]): string {
  const shorten = (key: string): string => {
    const section = ignoredSectionOf(key);
    return section === undefined ? withoutPrefix(key) : `${section}.*`;
  };
  return [...new Set(keys.map(shorten))].join(',');
}

/** Throws for a key that it is not safe to pass over. */
export function noticeUnusedKeys(resolver: Resolver, unused: readonly UnusedEntry[], effective: Effective): Notice[] {
  const blockers: Notice[] = [];
  const warnings: Notice[] = [];
  const meaningless: string[] = [];
  const overruled: string[] = [];

  function tellOf(unknown: UnusedEntry): boolean {
    if (unknown.entry.key.length > KEY_CHARS_MAX) return false;
    if (!unknown.source.traits.isShared) refuseValueOfSection(unknown.entry);
    const grave = checkSecurityKey(unknown, resolver) ?? noticeMisplacedKey(unknown, effective);
    const notices = grave ? blockers : warnings;
    const notice = notices.length < WARNINGS_MAX ? (grave ?? warningFor(unknown)) : undefined;
    if (notice) notices.push(notice);
    return notice !== undefined;
  }

  for (const one of unused) {
    const { entry, source, declaredKey } = one;
    if (declaredKey !== undefined) (isCentreKey(declaredKey) ? overruled : meaningless).push(declaredKey);
    else if (!tellOf(one) && !source.traits.isShared) meaningless.push(entry.key);
  }
  if (overruled.length > 0) {
    const message = 'As in Seata, these keys are read only from the config centre, and their local values are ignored';
    warnings.push(warning(message, 'Move them to the centre, or remove them', { keys: summarise(overruled) }));
  }
  const fields = { count: meaningless.length, keys: summarise(meaningless) };
  const notes = meaningless.length > 0 ? [note('Ignoring keys that mean nothing to Verdict', fields)] : [];
  return [...blockers, ...warnings, ...notes];
}
