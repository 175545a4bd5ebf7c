// A guard is off until it is set, so a security key that is misspelt or misplaced would leave its door open.

import { placeOf } from './entry.js';
import { blocker, type Notice, warning } from './notice.js';
import type { Resolver } from './resolver.js';
import { ConfigError, type Setting } from './setting.js';
import { node } from './settings/node.js';
import { security } from './settings/security.js';
import { bare, distance, isWithin, wordsOf } from './spelling.js';
import type { UnusedEntry } from './unused-keys.js';

const { allowedAddresses, accessKeys, signatureAgeSecondsMax, certFile, keyFile, clientCaFile } = security;
/** The other security settings admit fewer clients when they are missed, not more. */
const GUARDS: readonly Setting<unknown>[] = [
  allowedAddresses,
  accessKeys,
  signatureAgeSecondsMax,
  certFile,
  keyFile,
  clientCaFile,
];
const EDITS_MAX = 3;
/** Kubernetes sets such variables for a service that is named `verdict-tls`, say. */
const OF_KUBERNETES = /\.(service\.(host|port)|port)(\.|$)/;

const isOurs = (key: string): boolean => wordsOf(key).some((word) => isWithin(1, word, 'verdict'));

/** How far `written` is from `key`: as a whole, or by its last word if it stands in the wrong section. */
function editsTo(key: string, written: string, isShared: boolean): number {
  const [, section, name = ''] = wordsOf(key);
  const last = wordsOf(written).at(-1) as string;
  const whole = distance(bare(written), bare(key));
  // Without `verdict` in it, a key may well be Seata's or another program's.
  if (!isOurs(written)) return !isShared && bare(written) === `${section}${name}` ? 0 : whole;
  const isPart = last.length >= name.length / 2 && (name.startsWith(last) || name.endsWith(last));
  // A variable's last word is only a piece of the name: VERDICT_TLS_CLIENT_CA.
  const isCutShort = bare(key).startsWith(bare(written)) && whole <= name.length / 2;
  const isAlike = isPart || isCutShort || last.startsWith(name) || distance(last, name) <= name.length / 4;
  return bare(written).endsWith(name) ? 0 : Math.min(whole, isAlike ? EDITS_MAX - 1 : whole);
}

function guardMeantBy({ entry, source }: UnusedEntry): Setting<unknown> | undefined {
  const written = entry.key.replace(/\[\d+\]$/, '');
  const isShared = source.traits.isShared === true;
  const namesOf = ({ key, secret }: Setting<unknown>): string[] => (secret ? [key, `${key}File`] : [key]);
  // Every variable of the environment comes here, so most are ruled out cheaply.
  const mayBeAny = !isShared || isOurs(written);
  const spelling = bare(written);
  return Object.values<Setting<unknown>>(security)
    .flatMap((setting) =>
      namesOf(setting)
        .filter((name) => mayBeAny || isWithin(EDITS_MAX, spelling, bare(name)))
        .map((name) => ({ setting, edits: editsTo(name, written, isShared) })),
    )
    .filter(({ edits }) => edits <= EDITS_MAX)
    .sort((a, b) => a.edits - b.edits)[0]?.setting;
}

function isInSecuritySection({ entry, source }: UnusedEntry): boolean {
  const [first = '', section = '', ...rest] = wordsOf(entry.key);
  if (!isOurs(first) || rest.length === 0 || (source.traits.isShared && OF_KUBERNETES.test(entry.key))) return false;
  return isWithin(2, section, 'security') || section === 'tls' || section === 'ssl';
}

/** Throws if a guard was meant and is not set. Gives a notice for a key that only may have been meant as one. */
export function checkSecurityKey(unused: UnusedEntry, resolver: Resolver): Notice | undefined {
  const { entry } = unused;
  const isUnset = (setting: Setting<unknown>): boolean => resolver.resolve(setting).entry === undefined;
  const meant = guardMeantBy(unused);
  if (meant !== undefined && GUARDS.includes(meant) && isUnset(meant)) {
    throw new ConfigError(
      `${placeOf(entry)} is not a setting, but is close to ${meant.key}. Ignoring it would leave that guard off, so ` +
        'correct it or remove it.',
    );
  }
  const isNearBind = isWithin(1, bare(entry.key), bare(node.bind.key)) && isUnset(node.bind);
  if (!isInSecuritySection(unused) && !isNearBind) return undefined;
  const fields = { key: entry.key, from: entry.origin, nearest: isNearBind ? node.bind.key : meant?.key };
  return blocker('Ignoring an unknown security key', 'Correct it by docs/security.md, or remove it', fields);
}

/** An empty list, or a placeholder whose variable is unset, looks like a guard that admits nobody. It admits all. */
export function noticeEmptyGuards(resolver: Resolver): Notice[] {
  return [allowedAddresses, accessKeys, certFile, clientCaFile].flatMap(({ key, secret }) => {
    const entry = resolver.entry(key, secret);
    if (entry === undefined || entry.value.trim() !== '') return [];
    const fields = { key, from: entry.origin };
    return warning('A security key is empty, so its guard is off', 'Give it a value, or remove it', fields);
  });
}
