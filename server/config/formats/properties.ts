import type { Entry } from '../entry.js';
import { ConfigError } from '../setting.js';

const ESCAPES: Readonly<Record<string, string>> = { t: '\t', n: '\n', r: '\r', f: '\f' };
const KEY_AND_VALUE = /^((?:\\.|[^\s=:\\])*)\s*[=:]?\s*(.*)$/s;
/** Spring's separator between the documents of one file. */
const SEPARATOR = /^[#!]---\s*$/;

function endsInEscape(line: string): boolean {
  let count = 0;
  while (line[line.length - 1 - count] === '\\') count++;
  return count % 2 === 1;
}

function withoutEscapes(text: string, origin: string): string {
  return text.replace(/\\(u[0-9a-fA-F]{4}|.)/gs, (_, escaped: string) => {
    if (escaped === 'u') throw new ConfigError(`${origin}: \\u needs four hex digits. Write a backslash as \\\\.`);
    return escaped.length > 1
      ? String.fromCharCode(Number.parseInt(escaped.slice(1), 16))
      : (ESCAPES[escaped] ?? escaped);
  });
}

/** Java's format, except that spaces after a value are dropped unless escaped. One list for each document. */
export function parseProperties(text: string, name: string): Entry[][] {
  const documents: Entry[][] = [[]];
  const lines = text.split('\n');
  for (let index = 0; index < lines.length; index++) {
    const origin = `${name}:${index + 1}`;
    let line = lines[index] as string;
    if (SEPARATOR.test(line)) documents.push([]);
    line = line.trimStart();
    if (line === '' || line[0] === '#' || line[0] === '!') continue;
    while (endsInEscape(line)) line = line.slice(0, -1) + (lines[++index] ?? '').trimStart();
    const trimmed = line.trimEnd();
    const whole = endsInEscape(trimmed) ? line.slice(0, trimmed.length + 1) : trimmed;
    const [, key = '', value = ''] = KEY_AND_VALUE.exec(whole) ?? [];
    if (/[：＝]/.test(key)) throw new ConfigError(`${origin}: this line has a full-width = or :. Type the ASCII one.`);
    documents.at(-1)?.push({ key: withoutEscapes(key, origin), value: withoutEscapes(value, origin), origin });
  }
  return documents;
}
