import { existsSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import type { Entry } from '../entry.js';
import { ConfigError } from '../setting.js';
import { type Field, type Piece, parseHoconSyntax } from './hocon-syntax.js';
import { parseProperties } from './properties.js';
import { readText } from './text.js';

const INCLUDES_MAX = 50;
const SUBSTITUTION_DEPTH_MAX = 50;
const VALUE_CHARS_MAX = 1024 * 1024;

function fieldsOf(text: string, path: string, prefix: string, included: string[]): Field[] {
  return parseHoconSyntax(text, path, prefix).flatMap((item): Field[] => {
    if ('key' in item) return [item];
    const base = isAbsolute(item.name) ? item.name : join(dirname(path), item.name);
    const file = (/\.\w+$/.test(base) ? [base] : [`${base}.conf`, `${base}.properties`]).find(existsSync);
    if (file === undefined && !item.isRequired) return [];
    if (file === undefined) throw new ConfigError(`${item.origin}: there is no ${base} to include`);
    if (included.push(file) > INCLUDES_MAX) throw new ConfigError(`${item.origin}: files include one another`);
    if (!file.endsWith('.properties')) return fieldsOf(readText(file), file, item.prefix, included);
    const entries = parseProperties(readText(file), file).flat();
    return entries.map(({ key, value, origin }) => ({ key: item.prefix + key, origin, pieces: [value] }));
  });
}

/** `outside` gives the property or variable of a name that the file does not define. */
export function parseHocon(text: string, path: string, outside: (name: string) => string | undefined): Entry[] {
  const fields = fieldsOf(text, path, '', []);
  const values = new Map<Field, string | undefined>();
  const unfinished = new Set<Field>();

  function textOf(piece: Piece, field: Field): string | undefined {
    if (typeof piece === 'string') return piece;
    // A field that names itself means its own earlier value.
    const visible = piece.path === field.key ? fields.slice(0, fields.indexOf(field)) : fields;
    const definition = visible.findLast((other) => other.key === piece.path && evaluate(other) !== undefined);
    const value = definition ? evaluate(definition) : outside(piece.path);
    const isSection = value === undefined && fields.some(({ key }) => key.startsWith(`${piece.path}.`));
    if (value !== undefined || (piece.isOptional && !isSection)) return value;
    const cause = isSection ? 'is a section, and only values can be substituted' : 'is not set';
    throw new ConfigError(`${field.origin}: ${field.key}: \${${piece.path}} ${cause}`);
  }

  /** Nothing if it consists of optional substitutions that are not set, which leave the earlier value in force. */
  function evaluate(field: Field): string | undefined {
    if (values.has(field)) return values.get(field);
    const endless = (): ConfigError => new ConfigError(`${field.origin}: ${field.key}: its substitutions never end`);
    if (unfinished.has(field) || unfinished.size > SUBSTITUTION_DEPTH_MAX) throw endless();
    unfinished.add(field);
    const texts = field.pieces.map((piece) => textOf(piece, field));
    unfinished.delete(field);
    if (texts.reduce((sum, part) => sum + (part?.length ?? 0), 0) > VALUE_CHARS_MAX) throw endless();
    values.set(field, texts.length > 0 && texts.every((part) => part === undefined) ? undefined : texts.join(''));
    return values.get(field);
  }

  const entries = new Map<string, Entry>();
  for (const field of fields.toReversed()) {
    const value = entries.has(field.key) ? undefined : evaluate(field);
    if (value !== undefined) entries.set(field.key, { key: field.key, value, origin: field.origin });
  }
  return [...entries.values()].reverse();
}
