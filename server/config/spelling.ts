// Which key was probably meant by one that nothing reads.

import { dotted, fold } from './entry.js';
import { withoutPrefix } from './keys.js';
import { IGNORED_KEYS, IGNORED_SECTIONS } from './seata-keys.js';
import { ALL_SETTINGS, keysOf } from './settings.js';

export const DECLARED = ALL_SETTINGS.flatMap(keysOf);

/** `fold` and `dotted`, whether or not the key stands under `seata.`. */
export const bare = (key: string): string => fold(withoutPrefix(key));
export const barePath = (key: string): string => dotted(withoutPrefix(key));

export const wordsOf = (key: string): string[] => barePath(key).split('.');

const KNOWN = new Set(IGNORED_KEYS.map(bare));
const SECTIONS = IGNORED_SECTIONS.map((section) => ({ section, prefix: `${barePath(section)}.` }));

export function ignoredSectionOf(key: string): string | undefined {
  const path = `${barePath(key)}.`;
  return SECTIONS.find(({ prefix }) => path.startsWith(prefix))?.section;
}

/** Whether Seata or Spring has this key, though Verdict has no use for it. */
export const isKnown = (key: string): boolean => KNOWN.has(bare(key)) || ignoredSectionOf(key) !== undefined;

/** Edits that turn `a` into `b`, counting two swapped letters as one. */
export function distance(a: string, b: string): number {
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

/** Each edit changes the length by one at most, and brings in one new letter at most. */
export const isWithin = (editsMax: number, a: string, b: string): boolean =>
  Math.abs(a.length - b.length) <= editsMax &&
  [...a].filter((letter) => !b.includes(letter)).length <= editsMax &&
  distance(a, b) <= editsMax;

export function closestSpelling(key: string, editsMax: number): string | undefined {
  const written = bare(key);
  return [...DECLARED, ...IGNORED_KEYS]
    .filter((candidate) => isWithin(editsMax, written, bare(candidate)))
    .map((candidate) => ({ candidate, edits: distance(written, bare(candidate)) }))
    .sort((a, b) => a.edits - b.edits)[0]?.candidate;
}

/** A slip of the finger, a longer or shorter last word (`username` for `user`), or a section indented wrongly. */
export function nearestKey(key: string): string | undefined {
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
