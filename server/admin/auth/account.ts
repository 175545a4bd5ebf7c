import { createHash, createHmac, randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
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

export type Role = 'operator' | 'viewer';

/** The operator's account, the read-only one if it has a password, and the keys that sign their tokens. */
export class Account {
  readonly username: string;
  readonly password: string;
  readonly isGenerated: boolean;
  private readonly viewer: readonly [username: string, password: string] | undefined;
  private key: Buffer | Promise<Buffer> | undefined;

  constructor(
    { username, password = SHIPPED_PASSWORD, secretKey, viewerName, viewerPassword }: Settings['admin'],
    log: Log,
  ) {
    this.viewer = viewerPassword === undefined ? undefined : [viewerName, viewerPassword];
    this.username = username;
    this.isGenerated = password === SHIPPED_PASSWORD;
    this.password = this.isGenerated ? randomBytes(12).toString('hex') : password;
    this.key = configuredKey(secretKey, log);
  }

  roleOf(username: string, password: string): Role | undefined {
    const given = JSON.stringify([username, password]);
    if (isSameSecret(given, JSON.stringify([this.username, this.password]))) return 'operator';
    return this.viewer && isSameSecret(given, JSON.stringify(this.viewer)) ? 'viewer' : undefined;
  }

  /**
   * The viewer has a key of its own, and not a claim in its token. Seata, and our older releases, know no such claim
   * and would take that token for the operator's.
   */
  async keys(): Promise<Map<Role, Buffer>> {
    const key = await this.signingKey();
    const keys = new Map<Role, Buffer>([['operator', key]]);
    if (this.viewer) keys.set('viewer', createHmac('sha256', key).update(JSON.stringify(this.viewer)).digest());
    return keys;
  }

  /** Nodes with the same credentials derive the same key, and slowly, so that a token does not give the password away. */
  private async signingKey(): Promise<Buffer> {
    this.key ??= promisify(scrypt)(this.password, `verdict token 1 ${this.username}`, KEY_BYTES) as Promise<Buffer>;
    return this.key;
  }
}
