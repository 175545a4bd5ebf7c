// As much of an HTTP/2 server (RFC 9113) as one endless stream in both directions needs. `node:http2` cannot serve
// Seata's Java client, whose request has a `:status` and no `:method` or `:path`. Request headers are not decoded.

import type { ByteWriter } from '../bytes.js';
import { HTTP2_PREFACE } from '../frame.js';
import { InputBuffer } from '../input-buffer.js';
import { WireError } from '../wire-error.js';

const Type = { Data: 0, Headers: 1, Reset: 3, Settings: 4, Ping: 6, GoAway: 7, WindowUpdate: 8 } as const;
const Flag = { EndStream: 0x1, Ack: 0x1, EndHeaders: 0x4, Padded: 0x8 } as const;
const INITIAL_WINDOW_SIZE = 4;
const HEADER_BYTES = 9;
const DEFAULT_WINDOW = 65_535;
/** The socket's back-pressure is what bounds the input, so the peer gets a wide window, refilled in steps. */
const OUR_WINDOW = 2 ** 24;
const REFILL_BYTES = 2 ** 20;
/** HTTP/2's default, which neither end raises. */
export const PAYLOAD_BYTES_MAX = 16_384;

/** In HPACK: no dynamic table, `:status: 200`, `content-type: application/grpc`. */
const RESPONSE_HEADERS = Buffer.from('\x20\x88\x0f\x10\x10application/grpc', 'latin1');
const NO_PAYLOAD = Buffer.alloc(0);

function u32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

function writeFrame(out: ByteWriter, type: number, flags: number, streamId: number, payload: Uint8Array): void {
  out.i32((payload.length << 8) | type);
  out.u8(flags);
  out.i32(streamId);
  out.raw(payload);
}

function check(isRight: boolean, what: string): void {
  if (!isRight) throw new WireError('BAD_FRAME', `not a gRPC stream of Seata's: ${what}`);
}

export class Http2Stream {
  /** What the stream has carried, whatever DATA frames it came in. */
  readonly data = new InputBuffer();
  /** Payloads that wait for the peer's window, each behind its length. */
  readonly held = new InputBuffer();
  hasEnded = false;
  private hasGreeted = false;
  private streamId = 0;
  private peerInitialWindow = DEFAULT_WINDOW;
  private connectionWindow = DEFAULT_WINDOW;
  private streamWindow = DEFAULT_WINDOW;
  private unrefilledBytes = 0;

  /** Takes one HTTP/2 frame off `input`, and tells whether there was one. */
  receive(input: InputBuffer, out: ByteWriter): boolean {
    if (!this.hasGreeted) return this.greet(input, out);
    const { bytes, start, length } = input;
    if (this.hasEnded || length < HEADER_BYTES) return false;
    const size = bytes.readUIntBE(start, 3);
    check(size <= PAYLOAD_BYTES_MAX, `an HTTP/2 frame of ${size} bytes`);
    if (length < HEADER_BYTES + size) return false;
    input.consume(HEADER_BYTES + size);
    const payload = bytes.subarray(start + HEADER_BYTES, start + HEADER_BYTES + size);
    const streamId = bytes.readInt32BE(start + 5) & 0x7fffffff;
    this.handle(bytes[start + 3] as number, bytes[start + 4] as number, streamId, payload, out);
    return true;
  }

  /** Sends `payload` in one DATA frame, as soon as the peer has room for all of it. */
  send(payload: Buffer, out: ByteWriter): void {
    this.held.append(Buffer.concat([u32(payload.length), payload]));
    this.release(out);
  }

  private greet(input: InputBuffer, out: ByteWriter): boolean {
    const { bytes, start, length } = input;
    if (length < HTTP2_PREFACE.length) return false;
    check(HTTP2_PREFACE.equals(bytes.subarray(start, start + HTTP2_PREFACE.length)), 'no HTTP/2 preface');
    input.consume(HTTP2_PREFACE.length);
    writeFrame(out, Type.Settings, 0, 0, Buffer.of(0, INITIAL_WINDOW_SIZE, ...u32(OUR_WINDOW)));
    writeFrame(out, Type.WindowUpdate, 0, 0, u32(OUR_WINDOW - DEFAULT_WINDOW));
    this.hasGreeted = true;
    return true;
  }

  private handle(type: number, flags: number, streamId: number, payload: Buffer, out: ByteWriter): void {
    switch (type) {
      case Type.Data:
        check(streamId !== 0 && streamId === this.streamId, 'data outside the stream');
        this.takeData(flags, payload, out);
        break;
      case Type.Headers:
        if (this.streamId === 0) {
          check(streamId % 2 === 1 && !(flags & Flag.EndStream), 'a request without a body');
          this.streamId = streamId;
          writeFrame(out, Type.Headers, Flag.EndHeaders, streamId, RESPONSE_HEADERS);
        }
        check(streamId === this.streamId, 'a second stream');
        this.hasEnded = (flags & Flag.EndStream) !== 0;
        break;
      case Type.Settings:
        if (!(flags & Flag.Ack)) this.takeSettings(payload, out);
        break;
      case Type.Ping:
        check(payload.length === 8, 'a malformed PING');
        if (!(flags & Flag.Ack)) writeFrame(out, Type.Ping, Flag.Ack, 0, payload);
        break;
      case Type.WindowUpdate:
        check(payload.length === 4, 'a malformed WINDOW_UPDATE');
        if (streamId === 0) this.connectionWindow += payload.readInt32BE() & 0x7fffffff;
        else if (streamId === this.streamId) this.streamWindow += payload.readInt32BE() & 0x7fffffff;
        this.release(out);
        break;
      case Type.Reset:
      case Type.GoAway:
        this.hasEnded = true;
        break;
    }
  }

  private takeData(flags: number, payload: Buffer, out: ByteWriter): void {
    const start = flags & Flag.Padded ? 1 : 0;
    const end = payload.length - (start && (payload[0] ?? 0));
    check(start <= end, 'more padding than data');
    if (start < end) this.data.append(payload.subarray(start, end));
    this.hasEnded = (flags & Flag.EndStream) !== 0;
    this.unrefilledBytes += payload.length;
    if (this.unrefilledBytes < REFILL_BYTES) return;
    for (const id of [0, this.streamId]) writeFrame(out, Type.WindowUpdate, 0, id, u32(this.unrefilledBytes));
    this.unrefilledBytes = 0;
  }

  private takeSettings(payload: Buffer, out: ByteWriter): void {
    check(payload.length % 6 === 0, 'malformed SETTINGS');
    for (let at = 0; at < payload.length; at += 6) {
      if (payload.readUInt16BE(at) !== INITIAL_WINDOW_SIZE) continue;
      const window = payload.readUInt32BE(at + 2);
      this.streamWindow += window - this.peerInitialWindow;
      this.peerInitialWindow = window;
    }
    writeFrame(out, Type.Settings, Flag.Ack, 0, NO_PAYLOAD);
    this.release(out);
  }

  private release(out: ByteWriter): void {
    const { held } = this;
    while (held.length > 0) {
      const size = held.bytes.readUInt32BE(held.start);
      if (size > Math.min(this.connectionWindow, this.streamWindow)) return;
      this.connectionWindow -= size;
      this.streamWindow -= size;
      writeFrame(out, Type.Data, 0, this.streamId, held.bytes.subarray(held.start + 4, held.start + 4 + size));
      held.consume(4 + size);
    }
  }
}
