// The serializers and compressors by code. Each is loaded when a client first uses it.

import type { ByteReader } from './bytes.js';
import type { Decompressor } from './compression/decompressor.js';
import { seataSerializer } from './seata-serializer.js';
import { CompressorCode, JAVA_PACKAGES, type JavaPackage, type Serializer, SerializerCode } from './serializer.js';
import { WireError } from './wire-error.js';

type SerializerFactory = (javaPackage: JavaPackage) => Serializer;

const SERIALIZERS: Partial<Record<number, () => Promise<SerializerFactory>>> = {
  [SerializerCode.seata]: async () => () => seataSerializer,
  [SerializerCode.protobuf]: async () => (await import('./protobuf/serializer.js')).protobufSerializer,
  [SerializerCode.kryo]: async () => {
    const { kryoSerializer } = await import('./kryo/serializer.js');
    return () => kryoSerializer;
  },
  [SerializerCode.grpc]: async () => (await import('./protobuf/serializer.js')).grpcSerializer,
  [SerializerCode.hessian]: async () => (await import('./java/hessian.js')).hessianSerializer,
  [SerializerCode.fastjson2]: async () => (await import('./java/jsonb.js')).jsonbSerializer,
};

const DECOMPRESSORS: Partial<Record<number, () => Promise<Decompressor>>> = {
  [CompressorCode.gzip]: async () => (await import('./compression/deflate.js')).gzip,
  [CompressorCode.zip]: async () => (await import('./compression/deflate.js')).zip,
  [CompressorCode.deflater]: async () => (await import('./compression/deflate.js')).deflater,
  [CompressorCode.bzip2]: async () => (await import('./compression/bzip2.js')).bzip2,
  [CompressorCode.zstd]: async () => (await import('./compression/zstd.js')).zstd,
  [CompressorCode.lz4]: async () => (await import('./compression/lz4.js')).loadLz4(),
};

/** Gives the serializer that reads a body, and whose class names its sender knows. */
export type SerializerFor = (body: ByteReader) => Serializer;

/** In every format that has class names, the first one starts within this many bytes. */
const NAME_WITHIN_BYTES = 48;

export async function loadSerializer(code: number): Promise<SerializerFor> {
  const load = SERIALIZERS[code];
  if (load === undefined) throw new WireError('UNSUPPORTED_FORMAT', `unknown serializer ${code}`);
  const [older, newer] = JAVA_PACKAGES.map(await load()) as [Serializer, Serializer];
  if (older === newer) return () => older;
  return ({ bytes, offset, end }) =>
    bytes.subarray(offset, Math.min(end, offset + NAME_WITHIN_BYTES)).includes(JAVA_PACKAGES[1]) ? newer : older;
}

export async function loadDecompressor(code: number): Promise<Decompressor> {
  const load = DECOMPRESSORS[code];
  if (load === undefined) throw new WireError('UNSUPPORTED_FORMAT', `unknown compressor ${code}`);
  return load();
}

export const hasSerializer = (code: number): boolean => code in SERIALIZERS;
export const hasDecompressor = (code: number): boolean => code === CompressorCode.none || code in DECOMPRESSORS;
