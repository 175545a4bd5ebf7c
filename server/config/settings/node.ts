import { integer, oneOf, optional, port, setting, text } from '../setting.js';

export const node = {
  port: setting('server.servicePort', port, 8091, 'The port for Seata clients and HTTP (`-p`). 0 picks a free one.'),
  consolePort: optional(
    'server.port',
    port,
    "Seata 1.5 to 2.4's HTTP port. Where it is not the service port, HTTP is served on it too.",
  ),
  bind: optional('verdict.bind', text, 'The address to listen on (`--bind`). Unset: every interface.'),
  host: optional('verdict.host', text, 'The address in xids and registries (`-h`). Unset: one of this machine.'),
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
  logLevel: setting('verdict.log.level', oneOf('debug', 'info', 'warn', 'error'), 'info', 'The least level logged.'),
  logFormat: setting('verdict.log.format', oneOf('text', 'json'), 'text', 'How lines are written to standard output.'),
};
