import { flag, integer, list, oneOf, optional, port, type SettingType, setting, text } from '../setting.js';

const ownLevel = oneOf('debug', 'info', 'warn', 'error');
/** With the further names that Spring has. */
const level: SettingType<'debug' | 'info' | 'warn' | 'error'> = {
  expected: ownLevel.expected,
  parse: (value) => ownLevel.parse(value.replace(/^(trace|all)$/i, 'debug').replace(/^(fatal|off|false)$/i, 'error')),
};

export const node = {
  port: setting('server.servicePort', port, 8091, 'The port for Seata clients and HTTP (`-p`). 0 picks a free one.'),
  consolePort: optional(
    'server.port',
    integer(-1, 65_535),
    "Seata 1.5 to 2.4's HTTP port. HTTP is served on it too, and the service port defaults to 1000 above it.",
  ),
  webApplicationType: optional(
    'spring.main.webApplicationType',
    oneOf('none', 'servlet', 'reactive'),
    '`none` makes `server.port` the default service port itself, as from Seata 2.5.',
  ),
  bind: optional('verdict.bind', text, 'The address to listen on (`--bind`). Unset: every interface.'),
  host: optional('verdict.host', text, 'The address in xids and registries (`-h`). Unset: one of this machine.'),
  preferredNetworks: optional(
    'registry.preferredNetworks',
    text,
    "Which of this machine's addresses to advertise: prefixes or regular expressions, separated by `;`.",
  ),
  ignoredInterfaces: optional(
    'registry.ignoredInterfaces',
    list,
    'Regular expressions for the names of interfaces whose addresses are not advertised, such as `docker.*`.',
  ),
  prefersIpv6: setting(
    'verdict.preferIpv6',
    flag,
    false,
    'Advertise a global IPv6 address if there is one, as `-Djava.net.preferIPv6Addresses=true` does.',
  ),
  advertisedPort: optional(
    'verdict.advertisedPort',
    port,
    'The port in xids and registries, if not the listening one.',
  ),
  worker: optional('verdict.serverNode', integer(0, 1023), 'The worker number in ids (`-n`). Unset: a free one.'),
  shutdownWaitSeconds: optional(
    'transport.shutdown.wait',
    integer(0, 3600),
    'Seconds to keep serving after SIGTERM, while clients learn that this node has left. Unset: 13 with a registry, else 0.',
  ),
  logLevel: setting('verdict.log.level', level, 'info', 'The least level logged.', {
    aliases: ['logging.level.org.apache.seata', 'logging.level.io.seata', 'logging.level.root'],
  }),
  logFormat: setting('verdict.log.format', oneOf('text', 'json'), 'text', 'How lines are written to standard output.'),
};
