import { type Entry, placeOf } from './entry.js';
import { ConfigError } from './setting.js';

/** Placeholders may name one another, in a circle or in ever greater numbers. */
const EXPANSIONS_MAX = 200;

/** Where the placeholder that opens at `start` has its default and its end, or nothing if it has no end. */
function extentOf(text: string, start: number): { colon: number | undefined; end: number } | undefined {
  let colon: number | undefined;
  for (let at = start + 2, depth = 0; at < text.length; at++) {
    if (text[at] === '{') depth++;
    else if (text[at] === '}' && depth-- === 0) return { colon, end: at };
    else if (text[at] === ':' && depth === 0) colon ??= at;
  }
  return undefined;
}

export interface Replacement {
  readonly value: string;
  /** Whether placeholders in it are expanded in turn. */
  readonly isTemplate: boolean;
}

/** Expands Spring's `${name}` and `${name:default}`, which may nest. */
export function expandPlaceholders(
  entry: Entry,
  isSecret: boolean,
  lookUp: (name: string) => Replacement | undefined,
): string {
  let expansions = 0;

  function replacementFor(name: string, fallback: string | undefined): string {
    if (++expansions > EXPANSIONS_MAX) throw new ConfigError(`${placeOf(entry)}: its placeholders never end`);
    const found = lookUp(name);
    if (found) return found.isTemplate ? expand(found.value) : found.value;
    if (fallback !== undefined) return expand(fallback);
    // Part of a password may look like a placeholder.
    const shown = isSecret && entry.value !== `\${${name}}` ? 'a placeholder in it' : `\${${name}}`;
    throw new ConfigError(`${placeOf(entry)}: ${shown} is not set and has no default`);
  }

  function expand(text: string): string {
    const start = text.indexOf('${');
    const extent = start < 0 ? undefined : extentOf(text, start);
    if (extent === undefined) return text;
    const { colon, end } = extent;
    const name = expand(text.slice(start + 2, colon ?? end));
    const fallback = colon === undefined ? undefined : text.slice(colon + 1, end);
    return text.slice(0, start) + replacementFor(name, fallback) + expand(text.slice(end + 1));
  }

  return expand(entry.value);
}
