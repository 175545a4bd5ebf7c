// Spring Boot reads a JSON object of settings from one property or variable, and ranks it above its other sources.

import type { Entry } from './entry.js';
import { ConfigError } from './setting.js';

const PROPERTY = 'spring.application.json';
const VARIABLE = 'SPRING_APPLICATION_JSON';
const DEPTH_MAX = 50;

const isSection = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function flatten(section: object, path: readonly string[], origin: string): Entry[] {
  if (path.length > DEPTH_MAX) throw new ConfigError(`${origin}: too much is nested here`);
  return Object.entries(section).flatMap(([name, value]) => {
    if (isSection(value)) return flatten(value, [...path, name], origin);
    // As in Spring, a null hides nothing. A list means its items joined by commas, as in YAML.
    return value === null ? [] : { key: [...path, name].join('.'), value: `${value}`, origin };
  });
}

export function springJsonEntries(
  properties: ReadonlyMap<string, Entry>,
  environment: Readonly<Record<string, string | undefined>>,
): Entry[] {
  const { value, origin } = properties.get(PROPERTY) ?? { value: environment[VARIABLE] ?? '', origin: VARIABLE };
  if (value.trim() === '') return [];
  let parsed: unknown;
  try {
    parsed = JSON.parse(value);
  } catch {
    // The parser's message quotes the text, which may hold a password.
  }
  if (!isSection(parsed)) throw new ConfigError(`${origin} is not a JSON object`);
  return flatten(parsed, [], origin);
}
