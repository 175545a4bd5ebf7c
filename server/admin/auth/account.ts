import { createHash, randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import type { Log } from '../../../store/base/runtime.js';
import type { Settings } from '../../config/settings.js';

// Everyone knows these, and real configuration files still hold them.
const SHIPPED_PASSWORD = 'seata';
const SHIPPED_KEY = 'SeataSecretKey0c382ef121d778043159209298fd40bf3850a017';
const KEY_BYTES = 32;

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

export const isSameSecret = (a: string, b: string): boolean => timingSafeEqual(digest(a), digest(b));

function configuredKey(secretKey: string | undefined, log: Log): Buffer | undefined {
  if (secretKey === undefined) return undefined;
  const key = Buffer.from(secretKey, 'base64');
  if (key.equals(Buffer.from(SHIPPED_KEY, 'base64'))) return undefined;
  if (key.length >= KEY_BYTES) return key;
  log.warn(`Ignoring seata.security.secretKey: it is not the Base64 of ${KEY_BYTES} bytes or more`);
  return undefined;
}

/** The one account, and the key that signs its tokens. */
export class Account {
  readonly username: string;
  readonly password: string;
  readonly isGenerated: boolean;
  private key: Buffer | Promise<Buffer> | undefined;

  constructor({ username, password = SHIPPED_PASSWORD, secretKey }: Settings['admin'], log: Log) {
    this.username = username;
    this.isGenerated = password === SHIPPED_PASSWORD;
    this.password = this.isGenerated ? randomBytes(12).toString('hex') : password;
    this.key = configuredKey(secretKey, log);
  }

  accepts(username: string, password: string): boolean {
    return isSameSecret(JSON.stringify([username, password]), JSON.stringify([this.username, this.password]));
  }

  /** Nodes with the same credentials derive the same key, and slowly, so that a token does not give the password away. */
  async signingKey(): Promise<Buffer> {
    this.key ??= promisify(scrypt)(this.password, `verdict token 1 ${this.username}`, KEY_BYTES) as Promise<Buffer>;
    return this.key;
  }
}
