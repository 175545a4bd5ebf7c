import { closeSync, openSync, readSync } from 'node:fs';
import { ConfigError } from '../setting.js';

const BYTES_MAX = 1024 * 1024;

/** What bytes that are not UTF-8 decode to. Comments may hold them, as in a file saved in GBK; values may not. */
export const UNDECODABLE = '\ufffd';

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission denied',
  EISDIR: 'it is a folder',
};

export function unreadable(path: string, error: unknown): ConfigError {
  const { code = '', message } = error as NodeJS.ErrnoException;
  return new ConfigError(`Cannot read ${path}: ${CAUSES[code] ?? message}`);
}

/** Reads by count rather than by size, because the path may be a pipe. */
export function readText(path: string): string {
  const bytes = Buffer.allocUnsafe(BYTES_MAX + 1);
  let length = 0;
  try {
    const file = openSync(path, 'r');
    try {
      for (let count = 1; count > 0 && length < bytes.length; length += count) {
        count = readSync(file, bytes, length, bytes.length - length, null);
      }
    } finally {
      closeSync(file);
    }
  } catch (error) {
    throw unreadable(path, error);
  }
  return decodeText(bytes.subarray(0, length), path);
}

function decode(bytes: Buffer): string {
  const zeros = [0, 0] as [even: number, odd: number];
  for (let at = bytes.indexOf(0); at >= 0; at = bytes.indexOf(0, at + 1)) zeros[(at % 2) as 0 | 1]++;
  const mark = bytes.toString('hex', 0, 2);
  const isWide = zeros[0] + zeros[1] > bytes.length / 8;
  if (mark === 'fffe' || (isWide && zeros[1] > zeros[0])) return bytes.toString('utf16le');
  if (mark !== 'feff' && !isWide) return bytes.toString('utf8');
  return Buffer.from(bytes.subarray(0, bytes.length & ~1))
    .swap16()
    .toString('utf16le');
}

/** UTF-8 or UTF-16, with or without a byte-order mark, to text whose lines end in `\n`. */
export function decodeText(bytes: Buffer, name: string): string {
  if (bytes.length > BYTES_MAX) throw new ConfigError(`Cannot read ${name}: it is larger than 1 MiB`);
  const text = decode(bytes);
  if (text.includes('\0')) throw new ConfigError(`Cannot read ${name}: it is not text in UTF-8 or UTF-16`);
  return (
    text
      .replace(/\r+\n|\r/g, '\n')
      // Joining files leaves marks at the start of lines, and DOS tools end a file with Ctrl-Z.
      .replace(/^\ufeff+/gm, '')
      // biome-ignore lint/suspicious/noControlCharactersInRegex: that is the character to drop
      .replace(/\x1a\n?$/, '')
  );
}
