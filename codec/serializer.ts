import type { ByteReader, ByteWriter } from './bytes.js';
import type { Dialect } from './dialect.js';
import type { Message } from './messages.js';

/** The codes in the frame header, under the values of the client's `transport.serialization` setting. */
export const SerializerCode = {
  seata: 1,
  protobuf: 2,
  kryo: 4,
  fst: 8,
  hessian: 22,
  grpc: 40,
  jackson: 50,
  fury: 86,
  fory: 87,
  fastjson2: 100,
} as const;

/** The same for `transport.compressor`. */
export const CompressorCode = { none: 0, gzip: 1, zip: 2, sevenz: 3, bzip2: 4, lz4: 5, deflater: 6, zstd: 7 } as const;

/** Seata's classes moved from the first to the second in 2.1.0, and no release reads the other's names. */
export const JAVA_PACKAGES = ['io.seata', 'org.apache.seata'] as const;
export type JavaPackage = (typeof JAVA_PACKAGES)[number];

/** Turns a frame's body into a message and back. Both directions throw `WireError` and nothing else. */
export interface Serializer {
  /** The code in the frame header. */
  readonly code: number;
  /** The value of the client's `transport.serialization` setting. */
  readonly name: string;
  decode(body: ByteReader, dialect: Dialect): Message;
  encode(message: Message, out: ByteWriter, dialect: Dialect): void;
}
