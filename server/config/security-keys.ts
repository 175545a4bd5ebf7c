// A guard is off until it is set, so a security key that is misspelt or misplaced would leave its door open.

import { type Entry, placeOf } from './entry.js';
import { fileKeyOf } from './keys.js';
import { blocker, type Notice } from './notice.js';
import type { Resolver } from './resolver.js';
import { ConfigError, type Setting } from './setting.js';
import { node } from './settings/node.js';
import { security } from './settings/security.js';
import { bare, distance, wordsOf } from './spelling.js';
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

const isOurs = (key: string): boolean => wordsOf(key).some((word) => distance(word, 'verdict') <= 1);

/** How far `written` is from `key`: as a whole, or by its last word if it stands in the wrong section. */
function editsTo(key: string, written: string): number {
  const [words, name] = [wordsOf(written), wordsOf(key).at(-1) as string];
  const last = words.at(-1) as string;
  const whole = distance(bare(written), bare(key));
  if (isOurs(written)) {
    const isCutShort = last.length >= name.length / 2 && name.startsWith(last);
    return Math.min(whole, isCutShort || last.startsWith(name) ? EDITS_MAX : distance(last, name) + 1);
  }
  // Without `verdict` in it, the key may be Seata's or another program's.
  const lacksOnlyVerdict = words.length <= 2 && last === name;
  return lacksOnlyVerdict ? 1 : whole;
}

function guardMeantBy({ key }: Entry): Setting<unknown> | undefined {
  const written = key.replace(/\[\d+\]$/, '');
  const namesOf = ({ key, secret }: Setting<unknown>): string[] => (secret ? [key, fileKeyOf(key)] : [key]);
  return Object.values<Setting<unknown>>(security)
    .flatMap((setting) => namesOf(setting).map((name) => ({ setting, edits: editsTo(name, written) })))
    .filter(({ edits }) => edits <= EDITS_MAX)
    .sort((a, b) => a.edits - b.edits)[0]?.setting;
}

/** Throws if a guard was meant and is not set. Gives a notice for a key that only may have been meant as one. */
export function checkSecurityKey({ entry, source }: UnusedEntry, resolver: Resolver): Notice | undefined {
  const isUnset = (setting: Setting<unknown>): boolean => resolver.resolve(setting).entry === undefined;
  const meant = guardMeantBy(entry);
  if (meant !== undefined && GUARDS.includes(meant) && isUnset(meant)) {
    throw new ConfigError(
      `${placeOf(entry)} is not a setting, but is close to ${meant.key}. Ignoring it would leave that guard off, so ` +
        'correct it or remove it.',
    );
  }
  const isInSection = !source.traits.isShared && /^verdict\.(security|tls)\./.test(wordsOf(entry.key).join('.'));
  const isNearBind = distance(bare(entry.key), bare(node.bind.key)) <= 1 && isUnset(node.bind);
  if (!isInSection && !isNearBind) return undefined;
  const fields = { key: entry.key, from: entry.origin, nearest: isNearBind ? node.bind.key : meant?.key };
  return blocker('Ignoring an unknown security key', 'Correct it by docs/security.md, or remove it', fields);
}
