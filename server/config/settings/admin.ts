import { integer, optional, setting, text } from '../setting.js';

export const admin = {
  username: setting('console.user.username', text, 'seata', 'The user name for the console and the HTTP API.'),
  password: optional(
    'console.user.password',
    text,
    'Its password. Unset, or `seata`: one is generated at each start and printed to standard error.',
    { secret: true },
  ),
  viewerName: setting('verdict.console.viewer.username', text, 'viewer', 'The user name of the read-only account.'),
  viewerPassword: optional('verdict.console.viewer.password', text, 'Its password. Unset: there is no such account.', {
    secret: true,
  }),
  secretKey: optional(
    'seata.security.secretKey',
    text,
    'Base64 of 32 bytes or more, which signs login tokens. Unset, or the one that Seata ships: derived from the password.',
    { secret: true },
  ),
  tokenValidityMs: setting(
    'seata.security.tokenValidityInMilliseconds',
    integer(1000),
    1_800_000,
    'Ms that a login lasts.',
  ),
};
