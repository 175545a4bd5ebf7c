// A resource id is a JDBC URL or a Go DSN, and some carry the database password. Everything that shows one to a person,
// alone or inside a longer text, passes it through `maskSecrets` first. Clients choose these texts, so no pattern here
// may take more than linear time.

export const MASK = '***';

/** `password=x`, with the quoting of SQL Server (`{a;b}`) and of libpq (`'a b'`). */
const NAMED =
  /((?:password\d?|passwd|pwd|secret(?:_?key)?|token)(?: ?= (?=\S)|=| =))(?:\{(?:[^}]|\}\}){0,256}\}|'(?:[^'\\]|\\.){0,256}'|"[^"]{0,256}"|(?:(?!\^\^\^|:\s)[^&;\s])*)/gi;
/** In a Go DSN nothing is escaped, not even a space. */
const SPACED = /(?<=(?:^|\s)[\w.-]{1,64}:)[^\s@/]{1,128}(?: [^\s:@]{1,128}){1,4}(?=@(?:tcp[46]?|unix)\()/g;
/** A word, or one part of a row key, `resource^^^table^^^pk`. */
const WORD = /(?:(?!\^\^\^)\S)+/g;
/** What follows the `@` where there is no scheme. An e-mail address, as in the row `user:ada@example.com`, is not it. */
const SERVER = /@(?:[\w-]{1,32}\(|\/|(?:[\w.-]{1,255}|\[[\w:.%]{1,64}\])(?::\d|\/))/g;

/** Where the password of `user:password@server` starts and ends. It may itself hold `@`, `:` and `/`. */
function passwordIn(word: string): [start: number, end: number] | undefined {
  const lastAt = word.lastIndexOf('@');
  const oracle = /jdbc:oracle:\w{1,16}:[^/@]{1,128}\//i.exec(word);
  if (oracle) return [oracle.index + oracle[0].length, lastAt];
  const colon = word.indexOf(':');
  const scheme = word.indexOf('://');
  if (scheme >= 0 && scheme < lastAt && !/@(?:tcp[46]?|unix)\(/.test(word)) {
    const start = word.indexOf(':', word[scheme + 3] === '[' ? word.indexOf(']', scheme) : scheme + 3) + 1;
    // `//host:3306/db?user=ada@corp` has a port there, and no password.
    const isPort = /^\d{1,5}[/;?,][^@]*=/.test(word.slice(start, lastAt));
    return start === 0 || isPort ? undefined : [start, lastAt];
  }
  if (colon < 0 || /jdbc:oracle:/i.test(word)) return undefined;
  return [colon + 1, [...word.matchAll(SERVER)].at(-1)?.index ?? -1];
}

function maskWord(word: string): string {
  const [start, end] = (word.includes('@') && passwordIn(word)) || [0, 0];
  return start < end ? word.slice(0, start) + MASK + word.slice(end) : word;
}

/** Replaces each password with `***`. Masking twice changes nothing more. Mask first, and only then cut a text short. */
export function maskSecrets(text: string): string {
  const masked = text.includes('@') ? text.replace(SPACED, MASK).replace(WORD, maskWord) : text;
  return masked.includes('=') ? masked.replace(NAMED, `$1${MASK}`) : masked;
}
