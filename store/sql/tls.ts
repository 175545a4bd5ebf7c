// The TLS options of the three JDBC drivers, with each driver's defaults.

import { constants, createPrivateKey, X509Certificate } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { SecureContextOptions, SecureVersion } from 'node:tls';
import { fileURLToPath } from 'node:url';
import { causeOf } from '../base/runtime.js';
import { StoreOpenError } from '../contract.js';
import { isOn, type UrlOptions } from './url-options.js';

export interface Tls {
  /** If not, a server without TLS is spoken to in the clear. */
  readonly required: boolean;
  readonly checksIssuer: boolean;
  readonly checksHost: boolean;
  /** Whether it is used only if the server insists, as with pgjdbc's `allow`. */
  readonly isLastResort: boolean;
  /** Set if the URL lists protocols, or to reach a server that has only old ones. */
  readonly versions: readonly SecureVersion[] | undefined;
  /** As PEM. */
  readonly files: { readonly ca?: string[]; readonly cert?: string; readonly key?: string };
}

const LEVELS = ['off', 'prefer', 'require', 'verify-ca', 'verify-full'] as const;
type Level = (typeof LEVELS)[number];

const SPELLINGS: Record<Level, readonly string[]> = {
  off: ['disable', 'disabled', 'false'],
  prefer: ['allow', 'prefer', 'preferred'],
  require: ['require', 'required', 'trust'],
  'verify-ca': ['verify-ca', 'verify_ca'],
  'verify-full': ['verify-full', 'verify_identity', 'true'],
};

const VERSIONS: readonly SecureVersion[] = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'];

const JKS_MAGIC = 0xfeedfeed;
const JKS_TRUSTED_ENTRY = 2;

function levelOf(driver: string, options: UrlOptions): Level {
  const mode = options.get('sslmode')?.toLowerCase();
  if (mode !== undefined) {
    const level = LEVELS.find((candidate) => SPELLINGS[candidate].includes(mode));
    if (level) return level;
    throw new StoreOpenError(
      `store.db.url has sslMode=${mode}; use disable, prefer, require, verify-ca or verify-full.`,
    );
  }
  if (driver === 'postgresql') {
    if (!isOn(options, 'ssl')) return 'prefer';
    return options.get('sslfactory')?.endsWith('NonValidatingFactory') ? 'require' : 'verify-full';
  }
  if (driver === 'mariadb') {
    if (!isOn(options, 'usessl')) return 'off';
    if (isOn(options, 'trustservercertificate')) return 'require';
    return isOn(options, 'disablesslhostnameverification') ? 'verify-ca' : 'verify-full';
  }
  if (options.has('usessl') && !isOn(options, 'usessl')) return 'off';
  if (isOn(options, 'verifyservercertificate')) return 'verify-ca';
  return isOn(options, 'requiressl') ? 'require' : 'prefer';
}

export function loadFile<Value>(option: string, place: string, parse: (bytes: Buffer) => Value): Value {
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

export function tlsOf(driver: string, options: UrlOptions): Tls | undefined {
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
    return name === undefined ? undefined : loadFile(name, options.get(name.toLowerCase()) as string, parse);
  };
  const checksIssuer = level.startsWith('verify');
  const trusted = ['sslrootcert', 'serverSslCert', 'trustCertificateKeyStoreUrl', 'trustStore'];
  const ca = checksIssuer ? (file(trusted, certificatesIn) ?? defaultRoots(driver)) : undefined;
  const own = driver === 'postgresql' ? defaultClientFiles(options) : {};
  const cert = (file(['sslcert'], certificatesIn) ?? own.cert)?.join('\n');
  const key = file(['sslkey'], (bytes) => keyIn(bytes, options.get('sslpassword'))) ?? own.key;
  return {
    ...{ required: level !== 'prefer', checksIssuer, checksHost: level === 'verify-full' },
    isLastResort: options.get('sslmode')?.toLowerCase() === 'allow',
    versions: versionsIn(options),
    files: { ca, cert, key },
  };
}

function versionsIn(options: UrlOptions): SecureVersion[] | undefined {
  const listed =
    options.get('tlsversions') ?? options.get('enabledtlsprotocols') ?? options.get('enabledsslprotocolsuites');
  if (!listed) return undefined;
  const versions = VERSIONS.filter((version) => listed.split(/[\s,;]+/).includes(version));
  if (versions.length > 0) return versions;
  throw new StoreOpenError(`store.db.url lists no known TLS protocol; use some of ${VERSIONS.join(', ')}.`);
}

export function protocolsOf({ versions }: Tls): SecureContextOptions {
  if (versions === undefined) return {};
  const range = { minVersion: versions[0], maxVersion: versions.at(-1) };
  if (VERSIONS.indexOf(versions[0] as SecureVersion) >= 2) return range;
  // OpenSSL 3 refuses the signatures of TLS 1.1 at any higher level, and MySQL 5.7's yaSSL has no secure renegotiation.
  return { ...range, ciphers: 'DEFAULT:@SECLEVEL=0', secureOptions: constants.SSL_OP_LEGACY_SERVER_CONNECT };
}

/** The ways to try, in order. Where TLS is optional, an old protocol is still better than none. */
export function choicesOf(tls: Tls | undefined): (Tls | undefined)[] {
  if (tls === undefined || tls.required) return [tls];
  if (tls.isLastResort) return [undefined, tls];
  return [tls, ...(tls.versions ? [] : [{ ...tls, versions: VERSIONS.slice(0, 3) }]), undefined];
}

const inPostgresqlFolder = (name: string): string => join(homedir(), '.postgresql', name);

/** Without these, Node's own roots are trusted. */
function defaultRoots(driver: string): string[] | undefined {
  if (driver !== 'postgresql') return undefined;
  try {
    return certificatesIn(readFileSync(inPostgresqlFolder('root.crt')));
  } catch {
    return undefined;
  }
}

/** pgjdbc shows this certificate if the URL names none. */
function defaultClientFiles(options: UrlOptions): { cert?: string[]; key?: string } {
  const [cert, key] = [inPostgresqlFolder('postgresql.crt'), inPostgresqlFolder('postgresql.pk8')];
  if (options.has('sslcert') || !existsSync(cert) || !existsSync(key)) return {};
  try {
    return { cert: certificatesIn(readFileSync(cert)), key: keyIn(readFileSync(key), options.get('sslpassword')) };
  } catch {
    return {}; // A server that needs it says so.
  }
}
