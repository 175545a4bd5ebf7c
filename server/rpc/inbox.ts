import { ByteReader } from '../../codec/bytes.js';
import { FRAME_BYTES_MAX, type Frame, type FrameId, NO_HEADERS } from '../../codec/frame.js';
import { seataSerializer } from '../../codec/seata-serializer.js';
import { CompressorCode, type Serializer, SerializerCode } from '../../codec/serializer.js';
import { applicationIdIn } from '../../codec/unsupported.js';
import type { OpenBody } from './bodies.js';
import type { Connection, ConnectionHost } from './connection.js';
import { BACKLOG_BYTES_MAX, BACKLOG_FRAMES_MAX, UNREGISTERED_FRAME_BYTES_MAX } from './limits.js';

/** Turns one connection's frames into messages, and keeps their order while one waits for a library or a thread. */
export class Inbox {
  /** The serializer that the client registered with. Everything that is sent to it uses this one. */
  serializer = seataSerializer;
  /** The compressor that the client registered with. It is only for the log: what is sent is not compressed by it. */
  compressor: number = CompressorCode.none;
  /** Names a client that is closed before it could register. */
  guessedApplicationId: string | undefined;
  /** A body is being decompressed, or its library loaded. Later frames wait in the backlog. */
  isWaiting = false;
  private readonly backlog: Frame<FrameId>[] = [];
  private backlogBytes = 0;
  private awaitedBytes = 0;

  constructor(
    private readonly connection: Connection,
    private readonly owner: ConnectionHost,
  ) {}

  get bytes(): number {
    return this.backlogBytes + this.awaitedBytes;
  }

  get isFull(): boolean {
    return this.isWaiting && (this.backlog.length >= BACKLOG_FRAMES_MAX || this.backlogBytes >= BACKLOG_BYTES_MAX);
  }

  get frameBytesMax(): number {
    return this.connection.client ? FRAME_BYTES_MAX : UNREGISTERED_FRAME_BYTES_MAX;
  }

  /** Takes a frame that was just read. Call `takeFromBacklog` until it fails first, or this one would jump the queue. */
  take(frame: Frame<FrameId>): void {
    if (!this.isWaiting) {
      this.open(frame);
      return;
    }
    // Copied: the body points into a whole chunk from the socket, which would stay in memory without being counted.
    const body = new ByteReader(Buffer.from(frame.body.rest()));
    this.backlog.push({ ...frame, headMap: NO_HEADERS, body });
    this.backlogBytes += body.remaining;
  }

  /** Handles the oldest frame that had to wait, if it need wait no longer. Tells whether there was one. */
  takeFromBacklog(): boolean {
    if (this.backlog.length === 0 || this.isWaiting) return false;
    const frame = this.backlog.shift() as Frame<FrameId>;
    this.backlogBytes -= frame.body.remaining;
    this.open(frame);
    return true;
  }

  private open(frame: Frame<FrameId>): void {
    if (frame.serializer === SerializerCode.seata && frame.compressor === CompressorCode.none) {
      this.deliver(frame.id, seataSerializer, frame.body);
      return;
    }
    const { connection, owner } = this;
    if (connection.client === undefined) {
      this.compressor = frame.compressor;
      this.guessedApplicationId = applicationIdIn(frame);
    }
    const bytes = frame.body.remaining;
    const bytesMax = connection.client ? owner.decompressedBytesMax : UNREGISTERED_FRAME_BYTES_MAX;
    const opened = owner.bodies.open(frame, bytesMax, connection);
    if (opened instanceof Promise) this.deliverLater(frame.id, bytes, opened);
    else this.deliver(frame.id, opened.serializer, opened.body);
  }

  private async deliverLater(id: FrameId, bytes: number, opening: Promise<OpenBody>): Promise<void> {
    const { connection } = this;
    this.isWaiting = true;
    this.awaitedBytes = bytes;
    try {
      const { serializer, body } = await opening;
      if (!connection.closed) this.deliver(id, serializer, body);
    } catch (error) {
      connection.fail(error);
    }
    this.isWaiting = false;
    this.awaitedBytes = 0;
    connection.followPause();
  }

  private deliver(id: FrameId, serializer: Serializer, body: ByteReader): void {
    const { connection } = this;
    if (connection.client === undefined) this.serializer = serializer;
    const bytes = body.remaining;
    this.owner.onMessage(connection, id, serializer.decode(body, connection.dialect), bytes);
  }
}
