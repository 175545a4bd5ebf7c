import { flag, integer, list, optional, setting, text } from '../setting.js';

export const security = {
  allowedAddresses: optional(
    'verdict.security.allowedAddresses',
    list,
    'The addresses and ranges (`10.0.0.0/8`) that may connect to any port. Unset: all.',
  ),
  accessKeys: optional(
    'verdict.security.accessKeys',
    list,
    '`accessKey:secretKey` pairs. When set, only a TM that signs with one may begin or end transactions.',
    { secret: true },
  ),
  signatureAgeSecondsMax: setting(
    'verdict.security.signatureMaxAgeSeconds',
    integer(1),
    900,
    "How far the time in a TM's signature may be from this node's clock.",
  ),
  certFile: optional('verdict.tls.certFile', text, 'A PEM certificate chain. When set, the service port speaks TLS.'),
  keyFile: optional('verdict.tls.keyFile', text, 'Its PEM private key.'),
  keyPassword: optional('verdict.tls.keyPassword', text, "That key's passphrase.", { secret: true }),
  clientCaFile: optional(
    'verdict.tls.clientCaFile',
    text,
    'PEM authorities. When set, clients need a certificate from one.',
  ),
  allowPlaintext: setting(
    'verdict.tls.allowPlaintext',
    flag,
    false,
    'Serve clients without TLS too, while they move to it.',
  ),
};
