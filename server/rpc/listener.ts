import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import type { Log } from '../../store/runtime.js';

/** One of the protocols that share the port. */
export interface Protocol {
  /** Whether a connection that starts with `head` is this protocol's; nothing while more bytes are needed. */
  matches(head: Buffer): boolean | undefined;
  /** Takes over the socket. `head` has been read from it already. */
  accept(socket: Socket, head: Buffer): void;
}

/** A `Protocol.matches` for protocols that start with one of a few fixed texts. */
export function startsWith(...prefixes: Buffer[]): Protocol['matches'] {
  return (head) => {
    const fitting = prefixes.filter((prefix) =>
      prefix.subarray(0, head.length).equals(head.subarray(0, prefix.length)),
    );
    if (fitting.length === 0) return false;
    return fitting.some((prefix) => head.length >= prefix.length) || undefined;
  };
}

/** The peer's address as Java prints it: IPv4 without the IPv6 mapping. */
export const peerHostOf = (socket: Socket): string => (socket.remoteAddress ?? 'unknown').replace(/^::ffff:/, '');

export interface ListenerOptions {
  readonly connectionsMax: number;
  /** How long a new connection may take to show its protocol. */
  readonly greetingMs: number;
}

/** The service port. Tells protocols apart by a connection's first bytes. */
export class Listener {
  private readonly server: Server;
  private readonly sockets = new Set<Socket>();
  private protocols: readonly Protocol[] | undefined;
  private early: Socket[] = [];

  constructor(
    private readonly options: ListenerOptions,
    private readonly log: Log,
  ) {
    this.server = createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 }, (socket) =>
      this.admit(socket),
    );
    this.server.maxConnections = options.connectionsMax;
    this.server.on('drop', (peer) =>
      log.summarise('Refused a connection: verdict.rpc.maxConnections is reached', { peer: peer?.remoteAddress }),
    );
  }

  /** Binds, and resolves with the port. Connections wait until `serve`. */
  async listen(port: number, host: string | undefined): Promise<number> {
    await once(this.server.listen({ port, host, backlog: 4096 }), 'listening');
    this.server.on('error', (error) => this.log.summarise('Cannot accept a connection', { cause: error.message }));
    return (this.server.address() as AddressInfo).port;
  }

  serve(protocols: readonly Protocol[]): void {
    this.protocols = protocols;
    for (const socket of this.early) this.detect(socket, protocols);
    this.early = [];
  }

  stopAccepting(): void {
    this.server.close();
  }

  close(): void {
    this.stopAccepting();
    for (const socket of this.sockets) socket.destroy();
  }

  private admit(socket: Socket): void {
    this.sockets.add(socket);
    socket.on('close', () => this.sockets.delete(socket));
    socket.on('error', () => {}); // A close follows, and that is all that matters.
    if (this.protocols) this.detect(socket, this.protocols);
    else this.early.push(socket);
  }

  private detect(socket: Socket, protocols: readonly Protocol[]): void {
    if (socket.destroyed) return;
    const refuse = (cause: string): void => {
      this.log.summarise('Closed a connection', { peer: `${peerHostOf(socket)}:${socket.remotePort}`, cause });
      socket.destroy();
    };
    const timer = setTimeout(() => refuse('it sent no request in time'), this.options.greetingMs);
    socket.once('close', () => clearTimeout(timer));
    let head: Buffer | undefined;
    const onData = (chunk: Buffer): void => {
      const bytes = head === undefined ? chunk : Buffer.concat([head, chunk]);
      head = bytes;
      const verdicts = protocols.map((protocol) => protocol.matches(bytes));
      const protocol = protocols[verdicts.indexOf(true)];
      if (protocol === undefined && verdicts.includes(undefined)) return;
      clearTimeout(timer);
      socket.off('data', onData);
      head = undefined;
      if (protocol) protocol.accept(socket, bytes);
      else refuse(`it starts with the bytes ${bytes.toString('hex', 0, 8)}, which is no protocol served here`);
    };
    socket.on('data', onData);
  }
}
