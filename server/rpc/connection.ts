import type { Socket } from 'node:net';
import { ByteWriter } from '../../codec/bytes.js';
import { Dialect } from '../../codec/dialect.js';
import { type FrameId, FrameKind } from '../../codec/frame.js';
import { type Framing, seataFraming } from '../../codec/framing.js';
import { InputBuffer } from '../../codec/input-buffer.js';
import type { Message } from '../../codec/messages.js';
import { seataSerializer } from '../../codec/seata-serializer.js';
import { WireError } from '../../codec/wire-error.js';
import { causeOf } from '../../store/base/runtime.js';
import type { Bodies } from './bodies.js';
import type { Client } from './clients.js';
import { Inbox } from './inbox.js';
import * as limits from './limits.js';
import { peerHostOf } from './listener.js';

const BEFORE_REGISTRATION = new Dialect('');

export interface ConnectionHost {
  readonly bodies: Bodies;
  readonly decompressedBytesMax: number;
  /** `bytes` is roughly the memory that the message holds. */
  onMessage(connection: Connection, id: FrameId, message: Message, bytes: number): void;
  /** The connection has output, to be flushed once the present input is handled. */
  onOutput(connection: Connection): void;
  onBufferChange(deltaBytes: number): void;
  onEmptyFrame(connection: Connection): void;
  onInternalError(connection: Connection, error: unknown): void;
  /** `cause` is absent when the peer left in good order. */
  onClose(connection: Connection, cause: string | undefined): void;
}

export interface ConnectionTimeouts {
  readonly registerSeconds: number;
  readonly closeWhenSilent: boolean;
}

/** One client socket: frames in, coalesced frames out, and the back-pressure between them. */
export class Connection {
  readonly host: string;
  readonly port: number;
  /** Set by its first registration. */
  client: Client | undefined;
  dialect = BEFORE_REGISTRATION;
  readonly inbox: Inbox;
  /** Unread input and unsent output, as last reported to the host. */
  bufferedBytes = 0;
  closed = false;
  private readonly input = new InputBuffer();
  private readonly output = new ByteWriter();
  private flushIsDue = false;
  private poolFull = false;
  private peerSlow = false;
  private reading = false;
  // Counted in ticks rather than by the clock, so that a stall of this process is not blamed on its clients.
  private age = 0;
  private silentFor = 0;
  private partialFor = 0;
  private slowFor = 0;

  constructor(
    private readonly socket: Socket,
    private readonly framing: Framing,
    private readonly owner: ConnectionHost,
  ) {
    this.inbox = new Inbox(this, owner);
    this.host = peerHostOf(socket);
    this.port = socket.remotePort ?? 0;
    socket.on('data', (chunk: Buffer) => this.receive(chunk));
    socket.on('drain', () => this.setPeerSlow(false));
    socket.on('close', () =>
      this.close(this.partialBytes > 0 && !this.paused ? 'it left in the middle of a frame' : undefined),
    );
  }

  get peer(): string {
    return `${this.host}:${this.port}`;
  }

  get unsentBytes(): number {
    return this.output.length + this.framing.unsentBytes + this.socket.writableLength;
  }

  get usesDefaultFormat(): boolean {
    return this.framing === seataFraming && this.inbox.serializer === seataSerializer;
  }

  private get partialBytes(): number {
    return this.input.length + this.framing.unreadBytes;
  }

  /** One that has not tried to register may be seata-go, whose registration went to another node. */
  private get needsReset(): boolean {
    const { client, socket } = this;
    // Node cannot reset a TLS socket, nor one that is already shutting down.
    if ('encrypted' in socket || !socket.writable) return false;
    return client ? client.profile.needsResetToRedial : this.usesDefaultFormat && this.dialect.version === '';
  }

  private get paused(): boolean {
    return this.poolFull || this.peerSlow || this.inbox.isFull;
  }

  /** From now on, writes only what a client of this version can read. */
  speakTo(version: string, hasShortFailureTexts = false): void {
    this.dialect = new Dialect(version, this.dialect.frameVersion, hasShortFailureTexts);
  }

  canSend(message: Message): boolean {
    const { framing, dialect } = this;
    const { serializer } = this.inbox;
    try {
      if (framing.fits) return framing.fits(message, serializer, dialect);
      framing.write(new ByteWriter(), FrameKind.Request, 0, message, serializer, dialect);
      return true;
    } catch {
      return false;
    }
  }

  receive(chunk: Buffer): void {
    this.silentFor = 0;
    this.input.append(chunk);
    this.readFrames();
  }

  /** Throws `WireError` if the message does not fit the wire; nothing of it is sent then. */
  send(kind: FrameKind, id: FrameId, message: Message | undefined): void {
    if (this.closed) return;
    if (this.output.length === 0 && this.socket.writableLength === 0) this.output.rewind();
    this.framing.write(this.output, kind, id, message, this.inbox.serializer, this.dialect);
    this.askForFlush();
  }

  /** A reply never moves to another connection: the same id may mean another request there. */
  reply(id: FrameId, message: Message): void {
    try {
      this.send(FrameKind.Response, id, message);
    } catch (error) {
      this.close(`its reply cannot be sent: ${causeOf(error)}`);
    }
  }

  flush(): void {
    this.flushIsDue = false;
    if (this.closed || this.output.length === 0) return;
    this.socket.write(this.output.take());
    if (this.socket.writableLength > limits.UNSENT_BYTES_PAUSE) this.setPeerSlow(true);
    this.account();
  }

  setPoolFull(full: boolean): void {
    this.poolFull = full;
    this.followPause();
  }

  /** Call once a second. */
  tick({ registerSeconds, closeWhenSilent }: ConnectionTimeouts): void {
    this.age++;
    const isBehind = this.peerSlow || this.framing.unsentBytes > limits.UNSENT_BYTES_PAUSE;
    this.slowFor = isBehind ? this.slowFor + 1 : 0;
    if (!this.paused) this.silentFor++;
    if (!this.paused && this.partialBytes > 0) this.partialFor++;
    if (this.slowFor > limits.UNSENT_SECONDS_MAX) this.close('it does not read its replies');
    else if (this.partialFor > limits.PARTIAL_FRAME_SECONDS_MAX) this.close('it left a frame unfinished');
    else if (this.client === undefined && this.age > registerSeconds) this.close('it did not register in time');
    else if (closeWhenSilent && this.silentFor > limits.SILENT_SECONDS_MAX) {
      this.close(this.partialBytes > 0 ? 'it fell silent in the middle of a frame' : 'it sent no heartbeat');
    } else this.account();
  }

  /** What was queued for the peer is still written, as far as the socket takes it at once. */
  close(cause: string | undefined): void {
    if (this.closed) return;
    if (this.output.length > 0 && this.socket.writable) this.socket.write(this.output.take());
    this.closed = true;
    if (this.needsReset) this.socket.resetAndDestroy();
    else this.socket.destroy();
    // The Sets that held this connection keep it until a full collection; its buffers need not wait for that.
    this.input.consume(this.input.length);
    this.output.clear();
    if (this.inbox.isWaiting) this.owner.bodies.forget(this);
    this.account();
    this.owner.onClose(this, cause);
  }

  private readFrames(): void {
    if (this.reading) return;
    this.reading = true;
    try {
      while (!this.paused && !this.closed && this.step());
    } catch (error) {
      this.fail(error);
    }
    this.reading = false;
    if (this.inbox.isFull) this.socket.pause();
    this.askForFlush();
    this.account();
  }

  /** Deals with one frame, and tells whether there was one. */
  private step(): boolean {
    const { inbox } = this;
    if (inbox.takeFromBacklog()) return true;
    const frame = this.framing.read(this.input, inbox.frameBytesMax, this.output);
    if (frame === undefined) {
      if (this.framing.hasEnded && !inbox.isWaiting) this.close(undefined);
      return false;
    }
    this.partialFor = 0;
    if (this.client === undefined && frame.version !== this.dialect.frameVersion) {
      this.dialect = new Dialect('', frame.version);
    }
    if (frame.kind === FrameKind.Ping) {
      this.send(FrameKind.Pong, this.client?.profile.needsPongIdZero ? 0 : frame.id, undefined);
    }
    if (frame.kind >= FrameKind.Ping) return true;
    if (frame.body.remaining === 0) this.owner.onEmptyFrame(this);
    else inbox.take(frame);
    return true;
  }

  /** Closes this connection over an error in handling its input. Even if that is a bug of ours, the others go on. */
  fail(error: unknown): void {
    if (!(error instanceof WireError)) this.owner.onInternalError(this, error);
    this.close(causeOf(error));
  }

  private askForFlush(): void {
    if (this.flushIsDue || this.output.length === 0) return;
    this.flushIsDue = true;
    this.owner.onOutput(this);
  }

  private setPeerSlow(slow: boolean): void {
    if (this.peerSlow === slow) return;
    this.peerSlow = slow;
    this.followPause();
  }

  /** Stops or resumes reading, after a change in one of the reasons to pause. */
  followPause(): void {
    if (this.closed) return;
    if (this.paused) {
      this.socket.pause();
    } else {
      this.socket.resume();
      this.readFrames();
    }
  }

  /** Reports this connection's share of the buffer budget that all connections have together. */
  private account(): void {
    const bytes = this.closed ? 0 : this.partialBytes + this.inbox.bytes + this.unsentBytes;
    const delta = bytes - this.bufferedBytes;
    this.bufferedBytes = bytes;
    if (delta !== 0) this.owner.onBufferChange(delta);
  }
}
