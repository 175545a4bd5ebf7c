import { createPublicKey, publicDecrypt } from 'node:crypto';

export const MASK = '***';

/** Hides the credentials that a URL or connection string carries. Where it is unsure, it hides too much. */
export const maskCredentials = (text: string): string =>
  text
    .replace(/((?:password\d?|passwd|pwd|secret|token|key|sign|signature)=)[^&\s]+/gi, `$1${MASK}`)
    .replace(/(:\/\/[^/:@\s]*:)(?:(?!:\/\/)\S)*@/g, `$1${MASK}@`)
    .replace(/(^|,)([^/:@\s,]+:)[^/\s,]*@/g, `$1$2${MASK}@`)
    .replace(/(jdbc:oracle:\w+:[^/@\s]+\/)\S*@/g, `$1${MASK}@`);

/** Base64 of at least the 64 bytes that the smallest RSA key gives. */
export const isCiphertext = (text: string): boolean => /^[A-Za-z0-9+/]{86,}={0,2}$/.test(text.replace(/\s/g, ''));

/** Undoes Seata's `ConfigTools.privateEncrypt`. Nothing if the key is not one, or not the right one. */
export function decryptPassword(ciphertext: string, publicKey: string): string | undefined {
  try {
    const der = Buffer.from(publicKey.replace(/-----[A-Z ]+-----/g, ''), 'base64');
    const key = createPublicKey({ key: der, format: 'der', type: 'spki' });
    return publicDecrypt(key, Buffer.from(ciphertext, 'base64')).toString('utf8');
  } catch {
    return undefined;
  }
}
