// Who may connect, and who may act as a TM. Seata itself admits everybody.

import { createHmac, timingSafeEqual } from 'node:crypto';
import { BlockList, isIP } from 'node:net';
import { ConfigError } from '../config/setting.js';
import type { Gate } from './admissions.js';
import type { Identity } from './clients.js';

/** A test of peer addresses against `ranges`, each an address or `address/bits`. */
export function addressFilter(ranges: readonly string[]): (host: string) => boolean {
  const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 6 ? 'ipv6' : 'ipv4');
  const allowed = new BlockList();
  for (const range of ranges) {
    const [, address = '', bits] = /^([^/]*)(?:\/(\d+))?$/.exec(range) ?? [];
    const bitsMax = isIP(address) === 6 ? 128 : 32;
    if (isIP(address) === 0 || Number(bits) > bitsMax) {
      const shown = JSON.stringify(range);
      throw new ConfigError(`verdict.security.allowedAddresses: ${shown} is not an address or a range like 10.0.0.0/8`);
    }
    allowed.addSubnet(address, Number(bits ?? bitsMax), familyOf(address));
  }
  return (host) => allowed.check(host, familyOf(host));
}

const hmac = (key: string | Buffer, text: string): Buffer => createHmac('sha256', key).update(text).digest();

/** The digest of Seata's RamSignAdapter. */
function signatureOf(secret: string, group: string, ip: string, timestampMs: number): Buffer {
  const day = new Date(timestampMs).toISOString().slice(0, 10).replaceAll('-', '');
  const key = [day, 'cn-beijing', 'seata', 'aliyun_v4_request'].reduce<string | Buffer>(hmac, `aliyun_v4${secret}`);
  return hmac(key, `${group},${ip},${timestampMs}`);
}

function splitAt(text: string, separator: string): [string, string] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, ''] : [text.slice(0, at), text.slice(at + 1)];
}

function checkSignature(
  secrets: ReadonlyMap<string, string>,
  ageMsMax: number,
  identity: Identity,
): string | undefined {
  const fields = new Map(identity.extraData.split('\n').map((line) => splitAt(line, '=')));
  const timestampMs = Number(fields.get('timestamp'));
  if (!(Math.abs(Date.now() - timestampMs) <= ageMsMax))
    return "its signature has no time, or one far from this node's";
  const secret = secrets.get(fields.get('ak') ?? '');
  const expected = signatureOf(
    secret ?? '',
    identity.transactionServiceGroup,
    fields.get('ip') ?? '127.0.0.1',
    timestampMs,
  );
  const given = Buffer.from(fields.get('digest') ?? '', 'base64');
  const matches = given.length === expected.length && timingSafeEqual(given, expected);
  return matches && secret !== undefined ? undefined : 'its access key or signature is wrong';
}

/** Admits a TM only with a fresh signature by one of the `accessKey:secretKey` pairs. RMs send no credentials. */
export function accessKeyGate(pairs: readonly string[], ageSecondsMax: number): Gate {
  const secrets = new Map(pairs.map((pair) => splitAt(pair, ':')));
  if (secrets.size === 0 || [...secrets].flat().includes('')) {
    throw new ConfigError('verdict.security.accessKeys: expected accessKey:secretKey pairs, separated by commas');
  }
  return (role, identity) => (role === 'TM' ? checkSignature(secrets, ageSecondsMax * 1000, identity) : undefined);
}
