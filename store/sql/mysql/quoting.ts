const SPECIAL = /['\\\0]/;

export function quote(text: string): string {
  if (!SPECIAL.test(text)) return `'${text}'`;
  return /[\\\0]/.test(text) ? `_utf8mb4 X'${Buffer.from(text).toString('hex')}'` : `'${text.replaceAll("'", "''")}'`;
}

export const identifier = (name: string): string => `\`${name.replaceAll('`', '``')}\``;
