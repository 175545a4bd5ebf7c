import { MAGIC_BYTE } from '../../codec/frame.js';
import { type Message, MessageType } from '../../codec/messages.js';
import type { Log } from '../../store/runtime.js';
import type { Coordinator } from '../core/coordinator.js';
import type { Clients } from './clients.js';
import { Connection, type ConnectionHost, type ConnectionTimeouts } from './connection.js';
import { BUFFERED_BYTES_MAX } from './limits.js';
import { type Protocol, startsWith } from './listener.js';
import { createProcessors, type ProcessorOptions } from './processors.js';
import { Registration } from './registration.js';
import { Requests } from './requests.js';
import type { RmCalls } from './rm-calls.js';

export interface RpcOptions extends ConnectionTimeouts, ProcessorOptions {}

/** Serves Seata's protocol: owns the connections, and hands each message to the part that deals with it. */
export class RpcServer implements ConnectionHost {
  readonly protocols: readonly Protocol[];
  readonly registration: Registration;
  readonly requests: Requests;
  private readonly connections = new Set<Connection>();
  private readonly ticker: NodeJS.Timeout;
  private unflushed: Connection[] = [];
  private bufferedBytes = 0;

  constructor(
    coordinator: Coordinator,
    readonly clients: Clients,
    private readonly calls: RmCalls,
    options: RpcOptions,
    private readonly log: Log,
  ) {
    this.registration = new Registration(clients, log, (resourceId) => coordinator.resourceConnected(resourceId));
    this.requests = new Requests(createProcessors(coordinator, options), log);
    this.ticker = setInterval(() => {
      for (const connection of this.connections) connection.tick(options);
    }, 1000).unref();
    const accept: Protocol['accept'] = (socket, head) => {
      const connection = new Connection(socket, this);
      this.connections.add(connection);
      connection.receive(head);
    };
    this.protocols = [{ matches: startsWith(Buffer.from([MAGIC_BYTE, MAGIC_BYTE])), accept }];
  }

  close(): void {
    clearInterval(this.ticker);
    for (const connection of this.connections) connection.close(undefined);
    this.calls.stop();
  }

  onMessage(connection: Connection, id: number, message: Message, bytes: number): void {
    const { client } = connection;
    if (message.type === MessageType.RegisterTMRequest) this.registration.registerTm(connection, id, message);
    else if (message.type === MessageType.RegisterRMRequest) this.registration.registerRm(connection, id, message);
    else if (message.type === MessageType.UnregisterRMRequest) this.registration.unregisterRm(connection, id, message);
    else if (client === undefined) connection.close(`it sent a message of type ${message.type} before registering`);
    else if (message.type === MessageType.BranchCommitResponse || message.type === MessageType.BranchRollbackResponse) {
      this.calls.onAnswer(client, id, message);
    } else this.requests.accept(client, id, message, bytes);
  }

  onOutput(connection: Connection): void {
    if (this.unflushed.push(connection) === 1) setImmediate(() => this.flush());
  }

  onBufferChange(deltaBytes: number): void {
    this.bufferedBytes += deltaBytes;
    if (deltaBytes < 0 || this.bufferedBytes <= BUFFERED_BYTES_MAX) return;
    const largest = [...this.connections].reduce((a, b) => (b.bufferedBytes > a.bufferedBytes ? b : a));
    largest.close('the buffers of all connections are full, and it held the most');
  }

  onClose(connection: Connection, cause: string | undefined): void {
    const { client, peer } = connection;
    this.connections.delete(connection);
    if (cause !== undefined) this.log.summarise('Closed a connection', { peer, client: client?.applicationId, cause });
    if (client === undefined) return;
    if (cause === undefined) this.log.info('A client disconnected', { client: client.clientId });
    this.clients.remove(client);
    this.requests.onDisconnect(client);
    this.calls.onDisconnect(client);
  }

  /** One write per connection for all that a turn of the event loop produced. */
  private flush(): void {
    const connections = this.unflushed;
    this.unflushed = [];
    for (const connection of connections) connection.flush();
  }
}
