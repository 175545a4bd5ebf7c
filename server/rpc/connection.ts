import type { Socket } from 'node:net';
import { ByteWriter } from '../../codec/bytes.js';
import { Dialect } from '../../codec/dialect.js';
import { FRAME_BYTES_MAX, type Frame, FrameKind, readFrame, writeFrame } from '../../codec/frame.js';
import { InputBuffer } from '../../codec/input-buffer.js';
import type { Message } from '../../codec/messages.js';
import { seataSerializer } from '../../codec/seata-serializer.js';
import { WireError } from '../../codec/wire-error.js';
import { causeOf } from '../../store/runtime.js';
import type { Client } from './clients.js';
import * as limits from './limits.js';
import { peerHostOf } from './listener.js';

const BEFORE_REGISTRATION = new Dialect('');

export interface ConnectionHost {
  /** `bytes` is roughly the memory that the message holds. */
  onMessage(connection: Connection, id: number, message: Message, bytes: number): void;
  /** The connection has output, to be flushed once the present input is handled. */
  onOutput(connection: Connection): void;
  onBufferChange(deltaBytes: number): void;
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
  serializer = seataSerializer;
  /** Unread input and unsent output, as last reported to the host. */
  bufferedBytes = 0;
  closed = false;
  private frameVersion = 1;
  private readonly input = new InputBuffer();
  private readonly output = new ByteWriter();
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
    private readonly owner: ConnectionHost,
  ) {
    this.host = peerHostOf(socket);
    this.port = socket.remotePort ?? 0;
    socket.on('data', (chunk: Buffer) => this.receive(chunk));
    socket.on('drain', () => this.setPeerSlow(false));
    socket.on('close', () =>
      this.close(this.input.length > 0 && !this.paused ? 'it left in the middle of a frame' : undefined),
    );
  }

  get peer(): string {
    return `${this.host}:${this.port}`;
  }

  get unsentBytes(): number {
    return this.output.length + this.socket.writableLength;
  }

  private get paused(): boolean {
    return this.poolFull || this.peerSlow;
  }

  /** From now on, writes only what a client of this version can read. */
  speakTo(version: string): void {
    this.dialect = new Dialect(version, this.frameVersion);
  }

  receive(chunk: Buffer): void {
    this.silentFor = 0;
    this.input.append(chunk);
    this.readFrames();
  }

  /** Throws `WireError` if the message does not fit the wire; nothing of it is sent then. */
  send(kind: FrameKind, id: number, message: Message | undefined): void {
    if (this.closed) return;
    const wasEmpty = this.output.length === 0;
    writeFrame(this.output, kind, id, message, this.serializer, this.dialect);
    if (wasEmpty) this.owner.onOutput(this);
  }

  /** A reply never moves to another connection: the same id may mean another request there. */
  reply(id: number, message: Message): void {
    try {
      this.send(FrameKind.Response, id, message);
    } catch (error) {
      this.close(`its reply cannot be sent: ${causeOf(error)}`);
    }
  }

  flush(): void {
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
    this.slowFor = this.peerSlow ? this.slowFor + 1 : 0;
    if (!this.paused) this.silentFor++;
    if (!this.paused && this.input.length > 0) this.partialFor++;
    if (this.slowFor > limits.UNSENT_SECONDS_MAX) this.close('it does not read its replies');
    else if (this.partialFor > limits.PARTIAL_FRAME_SECONDS_MAX) this.close('it left a frame unfinished');
    else if (this.client === undefined && this.age > registerSeconds) this.close('it did not register in time');
    else if (closeWhenSilent && this.silentFor > limits.SILENT_SECONDS_MAX) {
      this.close(this.input.length > 0 ? 'it fell silent in the middle of a frame' : 'it sent no heartbeat');
    } else this.account();
  }

  /** What was queued for the peer is still written, as far as the socket takes it at once. */
  close(cause: string | undefined): void {
    if (this.closed) return;
    if (this.output.length > 0 && this.socket.writable) this.socket.write(this.output.take());
    this.closed = true;
    this.socket.destroy();
    this.input.consume(this.input.length);
    this.account();
    this.owner.onClose(this, cause);
  }

  private readFrames(): void {
    if (this.reading) return;
    this.reading = true;
    try {
      while (!this.paused && !this.closed) {
        const frame = readFrame(this.input, this.client ? FRAME_BYTES_MAX : limits.UNREGISTERED_FRAME_BYTES_MAX);
        if (frame === undefined) break;
        this.partialFor = 0;
        this.handle(frame);
      }
    } catch (error) {
      if (!(error instanceof WireError)) throw error;
      this.close(error.message);
    }
    this.reading = false;
    this.account();
  }

  private handle(frame: Frame): void {
    if (frame.kind === FrameKind.Ping) this.send(FrameKind.Pong, frame.id, undefined);
    if (frame.kind >= FrameKind.Ping) return;
    if (frame.serializer !== seataSerializer.code || frame.compressor !== 0) {
      const format = `serializer ${frame.serializer} with compressor ${frame.compressor}`;
      throw new WireError('UNSUPPORTED_FORMAT', `${format} is not supported`);
    }
    if (this.client === undefined) this.frameVersion = frame.version;
    const bytes = frame.body.remaining;
    this.owner.onMessage(this, frame.id, this.serializer.decode(frame.body, this.dialect), bytes);
  }

  private setPeerSlow(slow: boolean): void {
    if (this.peerSlow === slow) return;
    this.peerSlow = slow;
    this.followPause();
  }

  private followPause(): void {
    if (this.closed) return;
    if (this.paused) {
      this.socket.pause();
    } else {
      this.socket.resume();
      this.readFrames();
    }
  }

  private account(): void {
    const bytes = this.closed ? 0 : this.input.length + this.unsentBytes;
    const delta = bytes - this.bufferedBytes;
    this.bufferedBytes = bytes;
    if (delta !== 0) this.owner.onBufferChange(delta);
  }
}
