import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import type { Log } from '../../store/base/runtime.js';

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

/** For socket errors: a close follows, and that is all that matters. */
const ignore = (): void => {};

const TLS_HANDSHAKE = Buffer.of(0x16);

export interface Encryption {
  readonly allowsPlaintext: boolean;
  /** Gives the function that starts TLS on a socket. */
  handshaker(onSecure: (socket: Socket) => void): Protocol['accept'];
}

export interface ListenerOptions {
  readonly isAllowed?: (host: string) => boolean;
  readonly encryption?: Encryption;
  readonly connectionsMax: number;
  /** How long a new connection may take to show its protocol. */
  readonly greetingMs: number;
}

/** A port. Tells protocols apart by a connection's first bytes. */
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
    const { encryption } = this.options;
    this.protocols = protocols;
    if (encryption) {
      const accept = encryption.handshaker((socket) => this.detect(socket.on('error', ignore), protocols));
      this.protocols = [
        { matches: startsWith(TLS_HANDSHAKE), accept },
        ...(encryption.allowsPlaintext ? protocols : []),
      ];
    }
    for (const socket of this.early) this.detect(socket, this.protocols);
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
    socket.on('error', ignore);
    if (this.options.isAllowed?.(peerHostOf(socket)) === false) {
      this.refuse(socket, 'its address is not in verdict.security.allowedAddresses');
      return;
    }
    this.sockets.add(socket);
    socket.on('close', () => this.sockets.delete(socket));
    if (this.protocols) this.detect(socket, this.protocols);
    else this.early.push(socket);
  }

  private refuse(socket: Socket, cause: string): void {
    this.log.summarise('Closed a connection', { peer: `${peerHostOf(socket)}:${socket.remotePort}`, cause });
    socket.destroy();
  }

  private detect(socket: Socket, protocols: readonly Protocol[]): void {
    if (socket.destroyed) return;
    const timer = setTimeout(() => this.refuse(socket, 'it sent no request in time'), this.options.greetingMs);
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
      else if (protocols === this.protocols && this.options.encryption?.allowsPlaintext === false)
        this.refuse(socket, 'it does not use TLS');
      else
        this.refuse(
          socket,
          `it starts with the bytes ${bytes.toString('hex', 0, 8)}, which is no protocol served here`,
        );
    };
    socket.on('data', onData);
  }
}
