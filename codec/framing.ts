import type { ByteWriter } from './bytes.js';
import type { Dialect } from './dialect.js';
import { type Frame, type FrameId, type FrameKind, readFrame, writeFrame } from './frame.js';
import type { InputBuffer } from './input-buffer.js';
import type { Message } from './messages.js';
import type { Serializer } from './serializer.js';

/** How one connection's bytes are cut into frames. Both directions throw `WireError` and nothing else. */
export interface Framing {
  /** The next frame, or nothing while it is incomplete. The transport's own answers are appended to `out`. */
  read(input: InputBuffer, bytesMax: number, out: ByteWriter): Frame<FrameId> | undefined;
  /** A heartbeat has no message. On an error nothing is appended. */
  write(
    out: ByteWriter,
    kind: FrameKind,
    id: FrameId,
    message: Message | undefined,
    serializer: Serializer,
    dialect: Dialect,
  ): void;
  /** Whether `write` would take the message. A framing needs it if a trial `write` would leave something behind. */
  fits?(message: Message, serializer: Serializer, dialect: Dialect): boolean;
  /** Taken off the input, but not a whole frame yet. */
  readonly unreadBytes: number;
  /** Written, but held back until the peer has room. */
  readonly unsentBytes: number;
  /** The peer has said that it sends no more. */
  readonly hasEnded: boolean;
}

export const STATELESS = { unreadBytes: 0, unsentBytes: 0, hasEnded: false } as const;

/** Frames of versions 1 and 2. */
export const seataFraming: Framing = { read: readFrame, write: writeFrame, ...STATELESS };
