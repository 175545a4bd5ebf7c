import { type Entry, fold } from './entry.js';
import { type KeyStyle, namesOf } from './keys.js';

export interface SourceTraits {
  readonly style: KeyStyle;
  /**
   * `override`: beats a config centre. `local`: gives way to one. `file`: the same, and in Spring's style it may hold
   * placeholders.
   */
  readonly kind: 'override' | 'local' | 'file' | 'centre';
  /** It is shared with other programs, so keys that mean nothing here are expected. */
  readonly isShared?: boolean;
}

/** One place that gives settings: the flags, the variables, a document. */
export class Source {
  private readonly byKey = new Map<string, Entry>();

  constructor(
    readonly traits: SourceTraits,
    readonly entries: readonly Entry[],
  ) {
    for (const entry of entries) {
      const earlier = this.byKey.get(fold(entry.key));
      // The later one wins, except that Seata asks for camel case first.
      const isOutranked = earlier !== undefined && !earlier.key.includes('-') && entry.key.includes('-');
      if (!isOutranked) this.byKey.set(fold(entry.key), entry);
    }
  }

  /** By the name that is written here. */
  named(name: string): Entry | undefined {
    return this.byKey.get(fold(name));
  }

  /** By a declared key. */
  find(key: string): Entry | undefined {
    if (this.entries.length === 0) return undefined;
    const [name = key, otherName] = namesOf(key, this.traits.style);
    return this.named(name) ?? (otherName === undefined ? undefined : this.named(otherName));
  }

  /** The entries below a declared key, each with the rest of its name. */
  below(key: string): [name: string, entry: Entry][] {
    return namesOf(key, this.traits.style).flatMap((name) =>
      this.entries
        .filter((entry) => entry.key.toLowerCase().startsWith(`${name.toLowerCase()}.`))
        .map((entry): [string, Entry] => [entry.key.slice(name.length + 1), entry]),
    );
  }
}
