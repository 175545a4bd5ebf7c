// HOCON, the format of registry.conf and file.conf. The parsers on npm cannot tell which line a value came from.

import { ConfigError } from '../setting.js';
import { UNDECODABLE } from './text.js';

const DEPTH_MAX = 50;
const GAP = /[^\S\n]*/y;
const COMMENT = /(?:#|\/\/)[^\n]*/y;
const UNQUOTED = /(?:[^\s$"{}[\]:=,+#`^?!@*&\\/]|\/(?!\/))+/y;
const TRIPLE_QUOTED = /"""[\s\S]*?"{3,}/y;
const QUOTED = /"(?:[^"\\\n]|\\.)*"/y;
const INCLUDE = /include\s+(required\(\s*)?(?:(file|classpath|url)\(\s*)?"([^"\n]*)"(?:[^\S\n]*\))*/y;

/** `${path}`, or `${?path}`. */
export interface Substitution {
  readonly path: string;
  readonly isOptional: boolean;
}

export type Piece = string | Substitution;

export interface Field {
  readonly key: string;
  readonly origin: string;
  /** To be joined. A list's items have commas between them, and `null` has no pieces. */
  readonly pieces: readonly Piece[];
}

export interface Include {
  readonly name: string;
  readonly isRequired: boolean;
  /** The section that it stands in. */
  readonly prefix: string;
  readonly origin: string;
}

class Parser {
  readonly items: (Field | Include)[] = [];
  private at = 0;
  private line = 1;
  private depth = 0;

  constructor(
    private readonly text: string,
    private readonly name: string,
  ) {}

  document(prefix: string): void {
    this.skipBlank();
    if (this.text[this.at] === '{') this.section(prefix);
    else this.fields(prefix);
    this.skipBlank();
    if (this.at < this.text.length) this.fail('this closes a section that was not opened');
  }

  private get origin(): string {
    return `${this.name}:${this.line}`;
  }

  private fail(cause: string, origin = this.origin): never {
    throw new ConfigError(`${origin}: ${cause}`);
  }

  private take(pattern: RegExp): RegExpExecArray | undefined {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.text);
    if (match === null) return undefined;
    this.at += match[0].length;
    this.line += match[0].split('\n').length - 1;
    return match;
  }

  private skipBlank(): void {
    while (this.take(/\s+/y) || this.take(COMMENT));
  }

  /** Reads up to `closer` with `read`. */
  private enclosed(closer: RegExp, what: string, read: () => void): void {
    const { origin } = this;
    if (++this.depth > DEPTH_MAX) this.fail('too much is nested here');
    this.at++;
    read();
    if (!this.take(closer)) this.fail(`this ${what} is never closed`, origin);
    this.depth--;
  }

  private section(prefix: string): void {
    this.enclosed(/}/y, 'section', () => this.fields(prefix));
  }

  private eachItem(read: () => void): void {
    for (this.skipBlank(); !/^[}\]]?$/.test(this.text[this.at] ?? ''); this.skipBlank()) {
      read();
      this.skipBlank();
      this.take(/,/y);
    }
  }

  private fields(prefix: string): void {
    this.eachItem(() => {
      const { origin } = this;
      const [include, required, kind, name = ''] = this.take(INCLUDE) ?? [];
      if (kind === 'url') this.fail('a URL cannot be included. Copy its content to a file.', origin);
      if (include) this.items.push({ name, isRequired: required !== undefined, prefix, origin });
      else this.field(prefix + this.path(), origin);
    });
  }

  private field(key: string, origin: string): void {
    this.skipBlank();
    const separator = this.take(/[=:]|\+=/y)?.[0];
    this.skipBlank();
    if (this.text[this.at] === '{') {
      this.section(`${key}.`);
      return;
    }
    if (separator === undefined) this.fail('expected "key = value" or "key {"', origin);
    const earlier = separator === '+=' ? [{ path: key, isOptional: true }, ','] : [];
    this.items.push({ key, origin, pieces: [...earlier, ...this.value(key, origin)] });
  }

  private path(): string {
    let path = '';
    for (let part = this.word(); part !== undefined; part = this.word()) path += part;
    return path === '' ? this.fail('expected a key') : path;
  }

  private word(): string | undefined {
    const long = this.take(TRIPLE_QUOTED)?.[0];
    if (long !== undefined) return long.slice(3, -3);
    if (this.text[this.at] !== '"') return this.take(UNQUOTED)?.[0];
    const quoted = this.take(QUOTED)?.[0] ?? this.fail('this quote is never closed');
    if (quoted.includes(`${UNDECODABLE}\\`)) this.fail('the value is not UTF-8. Save the file as UTF-8.');
    try {
      return JSON.parse(quoted.replaceAll('\t', '\\t'));
    } catch {
      return this.fail('a backslash between quotes starts an escape. Write it as \\\\.');
    }
  }

  private substitution(): Substitution | undefined {
    const opener = this.take(/\$\{\??/y)?.[0];
    if (opener === undefined) return undefined;
    const path = this.path();
    if (!this.take(/}/y)) this.fail('expected ${NAME} or ${?NAME}. This format has no ${NAME:default}.');
    return { path, isOptional: opener.endsWith('?') };
  }

  private list(key: string, origin: string): Piece[] {
    const pieces: Piece[] = [];
    this.enclosed(/]/y, 'list', () =>
      this.eachItem(() => {
        if (this.text[this.at] === '{') this.section(`${key}[].`);
        else pieces.push(',', ...this.value(key, origin));
      }),
    );
    return pieces.slice(1);
  }

  private value(key: string, origin: string): Piece[] {
    if (this.text[this.at] === '[') return this.list(key, origin);
    const start = this.at;
    const pieces: Piece[] = [];
    for (let gap = ''; ; gap = this.take(GAP)?.[0] ?? '') {
      const piece = this.substitution() ?? this.word();
      if (piece === undefined) break;
      pieces.push(...(gap ? [gap, piece] : [piece]));
    }
    if (!/^($|[\n,}\]#]|\/\/)/.test(this.text.slice(this.at, this.at + 2)) || pieces.length === 0) {
      this.fail(`${key}: the value is missing, or holds symbols and needs double quotes`, origin);
    }
    return this.text.slice(start, this.at).trim() === 'null' ? [] : pieces;
  }
}

export function parseHoconSyntax(text: string, name: string, prefix: string): (Field | Include)[] {
  const parser = new Parser(text, name);
  parser.document(prefix);
  return parser.items;
}
