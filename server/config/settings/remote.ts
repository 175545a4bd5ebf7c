// Settings that a registry and a config centre of the same system both have, under `registry.` and under `config.`.

import { integer, optional, setting, text } from '../setting.js';

export type Root = 'registry' | 'config';

const secret = { secret: true } as const;

export const nacosAccess = (root: Root) => ({
  nacosNamespace: optional(`${root}.nacos.namespace`, text, 'The id of the Nacos namespace. Unset: the public one.'),
  nacosContextPath: setting(`${root}.nacos.contextPath`, text, '/nacos', "The path under which Nacos's API is served."),
  nacosUsername: optional(`${root}.nacos.username`, text, 'The account to log in to Nacos with.'),
  nacosPassword: optional(`${root}.nacos.password`, text, 'Its password.', secret),
  nacosAccessKey: optional(
    `${root}.nacos.accessKey`,
    text,
    'The key that signs requests, unless `username` is set.',
    secret,
  ),
  nacosSecretKey: optional(`${root}.nacos.secretKey`, text, 'Its secret.', secret),
  nacosRamRoleName: optional(
    `${root}.nacos.ramRoleName`,
    text,
    'Not supported: start-up stops unless `username` or `accessKey` is set too.',
  ),
});

export const zooKeeperAccess = (root: Root) => ({
  zkSessionTimeoutMs: setting(`${root}.zk.sessionTimeout`, integer(1, 3_600_000), 6000, 'The session timeout in ms.'),
  zkConnectTimeoutMs: setting(
    `${root}.zk.connectTimeout`,
    integer(1, 3_600_000),
    2000,
    'Ms to wait for a session, on top of the session timeout.',
  ),
  zkUsername: optional(`${root}.zk.username`, text, 'The account for digest authentication.'),
  zkPassword: optional(`${root}.zk.password`, text, 'Its password.', secret),
});
