import { flag, integer, setting } from '../setting.js';

export const rpc = {
  callTimeoutMs: setting('transport.rpcTcRequestTimeout', integer(1), 15_000, 'Ms to wait for an RM in phase two.'),
  closeWhenSilent: setting('transport.heartbeat', flag, true, 'Close a connection that has sent nothing for 15 s.'),
  connectionsMax: setting('verdict.rpc.maxConnections', integer(1), 10_000, 'Connections to the service port.'),
  registerSeconds: setting(
    'verdict.rpc.registerTimeoutSeconds',
    integer(1, 3600),
    15,
    'Seconds in which a new connection must register.',
  ),
  failOldTms: setting(
    'verdict.rpc.failOldTms',
    flag,
    true,
    'Make TMs before 1.7.0 throw when their commit is refused. If false they get the status, and take it for success.',
  ),
};
