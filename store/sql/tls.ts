// The TLS options of the three JDBC drivers, with each driver's defaults.

import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { causeOf } from '../base/runtime.js';
import { StoreOpenError } from '../contract.js';

export interface Tls {
  /** If not, a server without TLS is spoken to in the clear. */
  readonly required: boolean;
  readonly checksIssuer: boolean;
  readonly checksHost: boolean;
  /** As PEM. */
  readonly files: { readonly ca?: string[]; readonly cert?: string; readonly key?: string };
}

/** By lower-case name. */
type Options = ReadonlyMap<string, string>;

const LEVELS = ['off', 'prefer', 'require', 'verify-ca', 'verify-full'] as const;
type Level = (typeof LEVELS)[number];

const SPELLINGS: Record<Level, readonly string[]> = {
  off: ['disable', 'disabled', 'false'],
  prefer: ['allow', 'prefer', 'preferred'],
  require: ['require', 'required', 'trust'],
  'verify-ca': ['verify-ca', 'verify_ca'],
  'verify-full': ['verify-full', 'verify_identity', 'true'],
};

const JKS_MAGIC = 0xfeedfeed;
const JKS_TRUSTED_ENTRY = 2;

function levelOf(driver: string, options: Options): Level {
  const mode = options.get('sslmode')?.toLowerCase();
  if (mode !== undefined) {
    const level = LEVELS.find((candidate) => SPELLINGS[candidate].includes(mode));
    if (level) return level;
    throw new StoreOpenError(
      `store.db.url has sslMode=${mode}; use disable, prefer, require, verify-ca or verify-full.`,
    );
  }
  const isOn = (name: string): boolean => /^(true|yes|1|)$/i.test(options.get(name) ?? 'false');
  if (driver === 'postgresql') {
    if (!isOn('ssl')) return 'prefer';
    return options.get('sslfactory')?.endsWith('NonValidatingFactory') ? 'require' : 'verify-full';
  }
  if (driver === 'mariadb') {
    if (!isOn('usessl')) return 'off';
    if (isOn('trustservercertificate')) return 'require';
    return isOn('disablesslhostnameverification') ? 'verify-ca' : 'verify-full';
  }
  if (options.has('usessl') && !isOn('usessl')) return 'off';
  if (isOn('verifyservercertificate')) return 'verify-ca';
  return isOn('requiressl') ? 'require' : 'prefer';
}

function load<Value>(option: string, place: string, parse: (bytes: Buffer) => Value): Value {
  try {
    if (place.startsWith('-----BEGIN')) return parse(Buffer.from(place));
    return parse(readFileSync(place.startsWith('file:/') ? fileURLToPath(place) : place.replace(/^file:/, '')));
  } catch (error) {
    throw new StoreOpenError(`Cannot use ${option} of store.db.url: ${causeOf(error)}`);
  }
}

/** Trusted certificates lie in a JKS file unencrypted, each after a tag, an alias, a date and a type. */
function certificatesInJks(bytes: Buffer): string[] {
  const certificates: string[] = [];
  let at = 12;
  for (let left = bytes.readUInt32BE(8); left > 0; left--) {
    if (bytes.readUInt32BE(at) !== JKS_TRUSTED_ENTRY) throw new Error('the trust store holds a private key');
    at += 4 + 2 + bytes.readUInt16BE(at + 4) + 8;
    at += 2 + bytes.readUInt16BE(at);
    const end = at + 4 + bytes.readUInt32BE(at);
    certificates.push(new X509Certificate(bytes.subarray(at + 4, end)).toString());
    at = end;
  }
  return certificates;
}

function certificatesIn(bytes: Buffer): string[] {
  if (bytes.length > 12 && bytes.readUInt32BE(0) === JKS_MAGIC) return certificatesInJks(bytes);
  const certificates = bytes.toString().match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g);
  if (certificates) return certificates;
  try {
    return [new X509Certificate(bytes).toString()];
  } catch {
    throw new Error('it is not PEM, DER or JKS. Convert a PKCS #12 store with `keytool -list -rfc -keystore FILE`');
  }
}

function keyIn(key: Buffer, passphrase: string | undefined): string {
  const format = key.includes('-----BEGIN') ? 'pem' : 'der';
  return `${createPrivateKey({ key, format, type: 'pkcs8', passphrase }).export({ format: 'pem', type: 'pkcs8' })}`;
}

export function tlsOf(driver: string, options: Options): Tls | undefined {
  const level = levelOf(driver, options);
  if (level === 'off') return undefined;
  if (options.has('clientcertificatekeystoreurl') || options.has('keystore')) {
    throw new StoreOpenError(
      'store.db.url names a Java key store for the client certificate. Export it with `openssl pkcs12 -nodes`, and ' +
        'name the PEM files with sslcert= and sslkey= instead.',
    );
  }
  const file = <Value>(names: string[], parse: (bytes: Buffer) => Value): Value | undefined => {
    const name = names.find((candidate) => options.get(candidate.toLowerCase()));
    return name === undefined ? undefined : load(name, options.get(name.toLowerCase()) as string, parse);
  };
  const checksIssuer = level.startsWith('verify');
  const trusted = ['sslrootcert', 'serverSslCert', 'trustCertificateKeyStoreUrl', 'trustStore'];
  const ca = checksIssuer ? (file(trusted, certificatesIn) ?? defaultRoots(driver)) : undefined;
  const cert = file(['sslcert'], certificatesIn)?.join('\n');
  const key = file(['sslkey'], (bytes) => keyIn(bytes, options.get('sslpassword')));
  return { required: level !== 'prefer', checksIssuer, checksHost: level === 'verify-full', files: { ca, cert, key } };
}

/** Without these, Node's own roots are trusted. */
function defaultRoots(driver: string): string[] | undefined {
  if (driver !== 'postgresql') return undefined;
  try {
    return certificatesIn(readFileSync(join(homedir(), '.postgresql', 'root.crt')));
  } catch {
    return undefined;
  }
}
