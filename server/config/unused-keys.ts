// What to say about the entries that no setting reads.

import { dotted, type Entry, fold } from './entry.js';
import { fileKeyOf, isCentreKey, isOwnKey, namesOf, withoutPrefix } from './keys.js';
import { type Notice, warning } from './notice.js';
import type { Resolver } from './resolver.js';
import { HTTP_KEYS, IGNORED_KEYS, IGNORED_SECTIONS } from './seata-keys.js';
import { ConfigError } from './setting.js';
import { ALL_SETTINGS, keysOf } from './settings.js';
import type { Source } from './source.js';

const WARNINGS_MAX = 20;
const KEY_CHARS_MAX = 200;

const DECLARED = ALL_SETTINGS.flatMap(keysOf);
const SECRET_FILES = ALL_SETTINGS.flatMap((setting) => (setting.secret ? keysOf(setting).map(fileKeyOf) : []));
const FAMILIES = ALL_SETTINGS.flatMap(({ family, key }) => (family ? [key] : []));

const bare = (key: string): string => fold(withoutPrefix(key));
const barePath = (key: string): string => dotted(withoutPrefix(key));
const KNOWN = new Set(IGNORED_KEYS.map(bare));

const SECTIONS = IGNORED_SECTIONS.map((section) => ({ section, prefix: `${barePath(section)}.` }));
const DECLARED_BY_SPELLING = new Map(DECLARED.toReversed().map((key) => [bare(key), key]));

function ignoredSectionOf(key: string): string | undefined {
  const path = `${barePath(key)}.`;
  return SECTIONS.find(({ prefix }) => path.startsWith(prefix))?.section;
}

const isKnown = (key: string): boolean => KNOWN.has(bare(key)) || ignoredSectionOf(key) !== undefined;

/** Edits that turn `a` into `b`, counting two swapped letters as one. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, column) => column)];
  const at = (row: number, column: number): number => rows[row]?.[column] ?? Number.POSITIVE_INFINITY;
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(i - 2, j - 2) + 1 : a.length + b.length;
      const replaced = at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, replaced, swapped));
    }
  }
  return at(a.length, b.length);
}

function closestSpelling(key: string, editsMax: number): string | undefined {
  const written = bare(key);
  return [...DECLARED, ...IGNORED_KEYS]
    .filter((candidate) => Math.abs(bare(candidate).length - written.length) <= editsMax)
    .map((candidate) => ({ candidate, edits: distance(written, bare(candidate)) }))
    .filter(({ edits }) => edits <= editsMax)
    .sort((a, b) => a.edits - b.edits)[0]?.candidate;
}

/** A slip of the finger, a longer or shorter last word (`username` for `user`), or a section indented wrongly. */
function nearestKey(key: string): string | undefined {
  const written = barePath(key);
  const sectionOf = (name: string): string => name.slice(0, name.lastIndexOf('.'));
  const isRelated = (name: string): boolean =>
    (sectionOf(name) === sectionOf(written) && (written.startsWith(name) || name.startsWith(written))) ||
    written.endsWith(`.${name}`) ||
    (written.includes('.') && name.endsWith(`.${written}`));
  return (
    closestSpelling(key, written.length < 12 ? 1 : 2) ??
    DECLARED.find((candidate) => candidate.includes('.') && isRelated(barePath(candidate)))
  );
}

/** YAML reads `mode:db` as the value of the section above, which would leave the whole section at its defaults. */
function refuseValueOfSection({ key, value, origin }: Entry): void {
  if (!/^[\w-]+[:：=]/.test(value)) return;
  const isSection = key === 'seata' || DECLARED.some((declared) => barePath(declared).startsWith(`${barePath(key)}.`));
  if (!isSection) return;
  throw new ConfigError(`${origin}: ${key} is a section. Each line in it must be "key: value", with a space.`);
}

function warningFor(entry: Entry, { traits }: Source): Notice | undefined {
  const { key, origin: from } = entry;
  if (key.length > KEY_CHARS_MAX) return undefined;
  if (HTTP_KEYS.some((http) => fold(http) === fold(key))) {
    return warning('Ignoring a key: HTTP is served in plain text, at the root, wherever Verdict listens', {
      key,
      from,
    });
  }
  let meant: string | undefined;
  if (traits.isShared) {
    meant = /^(seata|verdict)\./.test(key) && !isKnown(key) ? closestSpelling(key, 1) : undefined;
  } else {
    refuseValueOfSection(entry);
    meant = DECLARED_BY_SPELLING.get(bare(key)) ?? (isKnown(key) ? undefined : nearestKey(key));
  }
  if (meant === undefined && (traits.isShared || !isOwnKey(withoutPrefix(key)))) return undefined;
  const nearest = meant && namesOf(meant, traits.style)[0];
  return warning('Ignoring an unknown key', { key, from, nearest });
}

/** `server.raft.*` stands for all of its keys, so that the line stays short. */
function summarise(keys: readonly string[]): string {
  const shorten = (key: string): string => {
    const section = ignoredSectionOf(key);
    return section === undefined ? withoutPrefix(key) : `${section}.*`;
  };
  return [...new Set(keys.map(shorten))].join(',');
}

export function noticeUnusedKeys(resolver: Resolver): Notice[] {
  const warnings: Notice[] = [];
  const meaningless: string[] = [];
  const overruled: string[] = [];
  for (const source of resolver.sources.filter(({ entries }) => entries.length > 0)) {
    const { style, kind, isShared } = source.traits;
    const readable = [...DECLARED, ...(kind === 'centre' ? [] : SECRET_FILES)];
    const declaredAs = new Map(readable.flatMap((key) => namesOf(key, style).map((name) => [fold(name), key])));
    const members = new Set(FAMILIES.flatMap((key) => source.below(key).map(([, entry]) => entry)));
    for (const entry of source.entries) {
      if (entry.value.trim() === '' || members.has(entry)) continue;
      const key = declaredAs.get(fold(entry.key));
      if (key === undefined) {
        const notice = warnings.length < WARNINGS_MAX ? warningFor(entry, source) : undefined;
        if (notice) warnings.push(notice);
        else if (!isShared) meaningless.push(entry.key);
      } else if (!resolver.admits(source, key) && !SECRET_FILES.includes(key)) {
        (isCentreKey(key) ? overruled : meaningless).push(key);
      }
    }
  }
  if (overruled.length > 0) {
    const message = 'As in Seata, these keys are read only from the config centre, and their local values are ignored';
    warnings.push(warning(message, { keys: summarise(overruled) }));
  }
  if (meaningless.length === 0) return warnings;
  const fields = { count: meaningless.length, keys: summarise(meaningless) };
  return [...warnings, { level: 'info', message: 'Ignoring keys that mean nothing to Verdict', fields }];
}
