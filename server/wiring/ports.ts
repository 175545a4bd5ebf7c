import { causeOf, type Log } from '../../store/base/runtime.js';
import { ConfigError } from '../config/setting.js';
import type { Settings } from '../config/settings.js';
import { Listener, type ListenerOptions, type Protocol } from '../rpc/listener.js';
import type { RpcServer } from '../rpc/rpc-server.js';

/** Every port of a node, under one bind address, one list of allowed addresses and one TLS set-up. */
export class Ports {
  private readonly listeners: Listener[] = [];

  private constructor(
    private readonly options: ListenerOptions,
    private readonly bind: string | undefined,
    private readonly log: Log,
  ) {}

  static async create(settings: Settings, log: Log): Promise<Ports> {
    const { security, rpc, node } = settings;
    const { allowedAddresses, certFile, keyFile, clientCaFile } = security;
    const usesTls = (certFile ?? keyFile ?? clientCaFile) !== undefined;
    const options = {
      connectionsMax: rpc.connectionsMax,
      greetingMs: rpc.registerSeconds * 1000,
      isAllowed: allowedAddresses && (await import('../rpc/access.js')).addressFilter(allowedAddresses),
      encryption: usesTls ? (await import('../rpc/tls.js')).createEncryption(settings, log) : undefined,
    };
    return new Ports(options, node.bind, log);
  }

  /** Binds. Connections wait until the listener is told what to serve. */
  async open(port: number, overrides?: Partial<ListenerOptions>): Promise<{ listener: Listener; port: number }> {
    const listener = new Listener({ ...this.options, ...overrides }, this.log);
    try {
      const bound = await listener.listen(port, this.bind);
      this.listeners.push(listener);
      return { listener, port: bound };
    } catch (error) {
      throw new ConfigError(`Cannot listen on port ${port} (${causeOf(error)}). Check the port and --bind.`);
    }
  }

  async serve(port: number, protocols: readonly Protocol[], overrides?: Partial<ListenerOptions>): Promise<number> {
    const opened = await this.open(port, overrides);
    opened.listener.serve(protocols);
    return opened.port;
  }

  close(): void {
    for (const listener of this.listeners) listener.close();
  }
}

export async function guardRpc(rpc: RpcServer, { security }: Settings): Promise<void> {
  if (security.accessKeys === undefined) return;
  const { accessKeyGate } = await import('../rpc/access.js');
  rpc.admissions.gate = accessKeyGate(security.accessKeys, security.signatureAgeSecondsMax);
  rpc.requests.requiresTmRole = true;
}
