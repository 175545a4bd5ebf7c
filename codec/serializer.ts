import type { ByteReader, ByteWriter } from './bytes.js';
import type { Dialect } from './dialect.js';
import type { Message } from './messages.js';

/** Turns a frame's body into a message and back. Both directions throw `WireError` and nothing else. */
export interface Serializer {
  /** The code in the frame header. */
  readonly code: number;
  /** The value of the client's `transport.serialization` setting. */
  readonly name: string;
  decode(body: ByteReader, dialect: Dialect): Message;
  encode(message: Message, out: ByteWriter, dialect: Dialect): void;
}
