// Seata's login token: a JWT signed with HS256, with the claims `sub`, `auth` and `exp`.

import { createHmac } from 'node:crypto';
import { isSameSecret } from './account.js';

export interface Claims {
  readonly sub: string;
  /** Seconds since the epoch. */
  readonly exp: number;
}

const encode = (value: unknown): string => Buffer.from(JSON.stringify(value)).toString('base64url');
const signatureOf = (text: string, key: Buffer): string => createHmac('sha256', key).update(text).digest('base64url');

export function signToken({ sub, exp }: Claims, key: Buffer): string {
  const text = `${encode({ alg: 'HS256' })}.${encode({ sub, auth: '', exp })}`;
  return `${text}.${signatureOf(text, key)}`;
}

/** The claims of a token that `key` signed, expired or not. The algorithm that the token names is never heeded. */
export function readToken(token: string, key: Buffer): Claims | undefined {
  const [header, payload = '', signature = '', ...rest] = token.split('.');
  if (rest.length > 0 || !isSameSecret(signature, signatureOf(`${header}.${payload}`, key))) return undefined;
  try {
    const { sub, exp } = JSON.parse(Buffer.from(payload, 'base64url').toString());
    return typeof sub === 'string' && typeof exp === 'number' ? { sub, exp } : undefined;
  } catch {
    return undefined;
  }
}
