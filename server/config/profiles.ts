import { type Entry, fold, placeOf } from './entry.js';
import { ConfigError } from './setting.js';
import type { Source } from './source.js';

/** Each changes what Spring reads, so passing over it would run on other settings than the Java TC did. */
const UNSUPPORTED = ['spring.config.import', 'spring.config.activate.on-cloud-platform', 'spring.profiles.group'];

export function refuseUnsupportedSpring(sources: readonly Source[]): void {
  for (const entry of sources.flatMap(({ entries }) => entries)) {
    if (!entry.value.trim() || !UNSUPPORTED.some((key) => fold(entry.key).startsWith(fold(key)))) continue;
    throw new ConfigError(
      `${placeOf(entry)} is not supported. Name each file with --config, and each profile in spring.profiles.active.`,
    );
  }
}

/** What limits a document to some profiles, in the spelling of Spring Boot 2.4 or in the older one. */
export const conditionOf = (document: Source): Entry | undefined =>
  document.named('spring.config.activate.on-profile') ?? document.named('spring.profiles');

export function appliesTo(document: Source, profiles: readonly string[]): boolean {
  const condition = conditionOf(document);
  if (!condition?.value.trim()) return true;
  if (/[()]/.test(condition.value)) throw new ConfigError(`${placeOf(condition)}: parentheses are not supported`);
  const holds = (term: string): boolean =>
    term.startsWith('!') ? !profiles.includes(term.slice(1).trim()) : profiles.includes(term);
  return condition.value.split(/[,|]/).some((terms) => terms.split('&').every((term) => holds(term.trim())));
}
