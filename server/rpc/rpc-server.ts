import type { Socket } from 'node:net';
import { type FrameId, HTTP2_PREFACE, MAGIC_BYTE } from '../../codec/frame.js';
import { v0Framing } from '../../codec/frame-v0.js';
import { type Framing, seataFraming } from '../../codec/framing.js';
import { type Message, MessageType } from '../../codec/messages.js';
import { causeOf, type Log } from '../../store/base/runtime.js';
import type { Coordinator } from '../core/coordinator.js';
import { Admissions } from './admissions.js';
import { Bodies } from './bodies.js';
import { PROFILE_AFTER_MERGING } from './client-profile.js';
import type { Client, Clients } from './clients.js';
import { Connection, type ConnectionHost, type ConnectionTimeouts } from './connection.js';
import { BUFFERED_BYTES_MAX } from './limits.js';
import { type Protocol, startsWith } from './listener.js';
import { createProcessors, type ProcessorOptions } from './processors.js';
import { Requests } from './requests.js';
import type { RmCalls } from './rm-calls.js';

export interface RpcOptions extends ConnectionTimeouts, ProcessorOptions {
  readonly decompressedMiBMax: number;
}

const startsWithMagic = startsWith(Buffer.of(MAGIC_BYTE, MAGIC_BYTE));
/** The byte after the magic tells the frame's version. */
const VERSION_AT = 2;

/** Serves Seata's protocol: owns the connections, and hands each message to the part that deals with it. */
export class RpcServer implements ConnectionHost {
  readonly protocols: readonly Protocol[];
  readonly admissions: Admissions;
  readonly requests: Requests;
  readonly bodies = new Bodies(() => this.requests.pool.hasRoomToQueue);
  readonly decompressedBytesMax: number;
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
    this.admissions = new Admissions(clients, log, (resourceId) => coordinator.resourceConnected(resourceId));
    this.requests = new Requests(createProcessors(coordinator, options), log, clients);
    this.ticker = setInterval(() => {
      for (const connection of this.connections) connection.tick(options);
    }, 1000).unref();
    this.decompressedBytesMax = options.decompressedMiBMax * 1024 * 1024;
    this.protocols = [
      {
        matches: (head) => startsWithMagic(head) && (head.length > VERSION_AT || undefined),
        accept: (socket, head) => this.accept(socket, head, head[VERSION_AT] === 0 ? v0Framing : seataFraming),
      },
      { matches: startsWith(HTTP2_PREFACE), accept: (socket, head) => this.acceptGrpc(socket, head) },
    ];
  }

  close(): void {
    clearInterval(this.ticker);
    for (const connection of this.connections) connection.close(undefined);
    this.bodies.stop();
    this.calls.stop();
  }

  onMessage(connection: Connection, id: FrameId, message: Message, bytes: number): void {
    const { client } = connection;
    if (message.type === MessageType.RegisterTMRequest) this.admissions.registerTm(connection, id, message);
    else if (message.type === MessageType.RegisterRMRequest) this.admissions.registerRm(connection, id, message);
    else if (message.type === MessageType.UnregisterRMRequest) this.admissions.unregisterRm(connection, id, message);
    else if (client === undefined) connection.close(`it sent a message of type ${message.type} before registering`);
    else if (message.type === MessageType.BranchCommitResponse || message.type === MessageType.BranchRollbackResponse) {
      this.calls.onAnswer(client, id, message);
    } else {
      this.learnFrom(client, message);
      this.requests.accept(client, id, message, bytes);
    }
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

  /** A Java client sends a header alone when it fails to encode. Closing would make its other requests time out too. */
  onEmptyFrame({ peer, client }: Connection): void {
    this.log.summarise('Skipped a message that a client could not encode; its own log has the cause', {
      peer,
      client: client?.applicationId,
    });
  }

  onInternalError({ peer }: Connection, error: unknown): void {
    this.log.summarise("A client's input met an internal error", { peer, stack: (error as Error).stack });
  }

  onClose(connection: Connection, cause: string | undefined): void {
    const { client, peer } = connection;
    this.connections.delete(connection);
    const applicationId = client?.applicationId ?? connection.inbox.guessedApplicationId;
    if (cause !== undefined) this.log.summarise('Closed a connection', { peer, client: applicationId, cause });
    if (client === undefined) return;
    if (cause === undefined) this.log.info('A client disconnected', { client: client.clientId });
    this.clients.remove(client);
    this.requests.onDisconnect(client);
    this.calls.onDisconnect(client);
  }

  private accept(socket: Socket, head: Buffer, framing: Framing): void {
    const connection = new Connection(socket, framing, this);
    this.connections.add(connection);
    connection.receive(head);
  }

  private async acceptGrpc(socket: Socket, head: Buffer): Promise<void> {
    socket.pause();
    try {
      const { GrpcFraming } = await import('../../codec/grpc/framing.js');
      if (socket.destroyed) return;
      socket.resume();
      this.accept(socket, head, new GrpcFraming());
    } catch (error) {
      this.log.summarise('Cannot serve a gRPC client', { cause: causeOf(error) });
      socket.destroy();
    }
  }

  /** What a request shows about the client that sent it. */
  private learnFrom(client: Client, request: Message): void {
    if (request.type === MessageType.MergedWarpMessage) this.clients.setProfile(client, PROFILE_AFTER_MERGING);
    else if (request.type === MessageType.BranchRegisterRequest && !client.profile.registersResourcesEverywhere) {
      this.admissions.registerUsedResource(client, request.resourceId);
    }
  }

  /** One write per connection for all that a turn of the event loop produced. */
  private flush(): void {
    const connections = this.unflushed;
    this.unflushed = [];
    for (const connection of connections) connection.flush();
  }
}
