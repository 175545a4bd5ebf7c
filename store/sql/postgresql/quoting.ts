const SPECIAL = /['\\\0]/;

export function quote(text: string): string {
  if (!SPECIAL.test(text)) return `'${text}'`;
  // A NUL would end the statement. Escaped, it is refused as a value.
  return `E'${text.replaceAll('\\', '\\\\').replaceAll("'", "''").replaceAll('\0', '\\000')}'`;
}
