import { dotted, type Entry, placeOf } from './entry.js';
import { readText, UNDECODABLE } from './formats/text.js';
import { fileKeyOf, isCentreKey, isSpringKey, mayComeFromCentre, withoutPrefix } from './keys.js';
import type { Launch } from './launch.js';
import { expandPlaceholders, type Replacement } from './placeholders.js';
import { maskCredentials } from './secrets.js';
import { ConfigError, type Setting } from './setting.js';
import { node } from './settings/node.js';
import { keysOf } from './settings.js';
import type { Source } from './source.js';

export interface Resolved<Value = unknown> {
  readonly value: Value;
  /** What it was read from, with placeholders expanded. Nothing for a default. */
  readonly entry?: Entry;
}

const SHOWN_CHARS_MAX = 200;

const holdsPlaceholders = ({ traits }: Source): boolean => traits.kind === 'file' && traits.style === 'spring';

function readSecretFile(entry: Entry): Entry {
  const path = entry.value.trim();
  try {
    const value = readText(path);
    if (value.trim() === '') throw new ConfigError(`${path} is empty`);
    return { ...entry, value, origin: `${entry.origin} (${path})` };
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError(`${placeOf(entry)}: ${error.message}`) : error;
  }
}

function parse<Value>(setting: Setting<Value>, entry: Entry): Resolved<Value> {
  if (entry.value.trim() === '') return { value: setting.default };
  if (entry.value.includes(UNDECODABLE)) {
    throw new ConfigError(`${placeOf(entry)}: the value is not UTF-8. Save the file as UTF-8.`);
  }
  // A password may begin or end with a space, but a line break at its end comes from an editor or from echo.
  const text = setting.secret ? entry.value.replace(/[\r\n]+$/, '') : entry.value.trim();
  // Properties files and variable files keep the quotes that people put around a number or a keyword.
  const value = setting.type.parse(text) ?? setting.type.parse(text.replace(/^(["'])(.*)\1$/, '$2'));
  if (value !== undefined) return { value, entry: { ...entry, value: text } };
  const shown = setting.secret
    ? 'the value'
    : JSON.stringify(maskCredentials(text.slice(0, 10_000)).slice(0, SHOWN_CHARS_MAX));
  throw new ConfigError(`${placeOf(entry)}: ${shown} is not valid; expected ${setting.type.expected}`);
}

/** Answers for a setting from the strongest source that gives it. */
export class Resolver {
  /** Strongest first. */
  readonly sources: readonly Source[];
  /** Entries that lost, for their spelling, to one in a weaker source. */
  readonly outspelt = new Map<Entry, Entry>();
  private readonly hasCentre: boolean;

  constructor(
    private readonly launch: Launch,
    documents: readonly Source[] = [],
  ) {
    this.sources = [...launch.sources, ...documents];
    this.hasCentre = documents.some(({ traits }) => traits.kind === 'centre');
  }

  /** Whether Seata would ask `source` for `key`. */
  admits({ traits: { kind } }: Source, key: string): boolean {
    if (kind === 'centre') return mayComeFromCentre(key);
    return kind === 'override' || !(this.hasCentre && isCentreKey(key));
  }

  /** The entry in force for `key`, whether or not it is declared. */
  entry(key: string, isSecret = false): Entry | undefined {
    for (const source of this.sources) {
      // A config centre is not allowed to pick files from this machine.
      const file = isSecret && source.traits.kind !== 'centre' ? source.find(fileKeyOf(key)) : undefined;
      const path = file && this.expand(file, source, false);
      if (path?.value.trim()) return readSecretFile(path);
      const entry = this.admits(source, key) ? source.find(key) : undefined;
      if (entry) return this.expand(...this.preferCamelCase(key, entry, source), isSecret);
    }
    return undefined;
  }

  resolve<Value>(setting: Setting<Value>): Resolved<Value> {
    if (setting.family) return this.resolveFamily(setting.key) as Resolved<Value>;
    for (const key of keysOf(setting)) {
      const entry = this.entry(key, setting.secret);
      if (entry?.value.trim()) return parse(setting, entry);
    }
    return { value: setting.default };
  }

  value<Value>(setting: Setting<Value>): Value {
    return this.resolve(setting).value;
  }

  /** Seata asks all of Spring's sources for the camel-case name before it asks any of them for another spelling. */
  private preferCamelCase(key: string, entry: Entry, source: Source): [Entry, Source] {
    const isCamel = (given: Entry): boolean => withoutPrefix(given.key).toLowerCase() === key.toLowerCase();
    const isSprings = ({ traits }: Source): boolean => traits.kind === 'local' || traits.kind === 'file';
    if (isCamel(entry) || !isSprings(source) || isSpringKey(key) || key === node.port.key) return [entry, source];
    for (const weaker of this.sources.filter(isSprings)) {
      const camel = weaker.find(key);
      if (!camel?.value.trim() || !isCamel(camel)) continue;
      if (camel.value !== entry.value) this.outspelt.set(entry, camel);
      return [camel, weaker];
    }
    return [entry, source];
  }

  private resolveFamily(key: string): Resolved<Record<string, string>> {
    const members = this.sources
      .filter((source) => this.admits(source, key))
      .toReversed()
      .flatMap((source) =>
        source.below(key).map(([name, entry]) => [name, this.expand(entry, source, false)] as const),
      );
    const value = Object.fromEntries(members.map(([name, entry]) => [name, entry.value.trim()]));
    const last = members.at(-1)?.[1];
    return last ? { value, entry: { ...last, value: JSON.stringify(value) } } : { value };
  }

  /** `entry` of `source`, with its placeholders replaced. */
  expand(entry: Entry, source: Source, isSecret: boolean): Entry {
    if (!holdsPlaceholders(source)) return entry;
    return { ...entry, value: expandPlaceholders(entry, isSecret, (name) => this.replacement(name)) };
  }

  private replacement(name: string): Replacement | undefined {
    const value = this.launch.variable(name);
    if (value !== undefined) return { value, isTemplate: false };
    // In `server.port: ${SERVER_PORT:7091}` the name is a variable's, and not another spelling of the key.
    const entry = this.sources
      .filter(holdsPlaceholders)
      .map((source) => source.named(name))
      .find((found) => found !== undefined && dotted(found.key) === dotted(name));
    return entry && { value: entry.value, isTemplate: true };
  }
}
