import { ByteReader } from '../../codec/bytes.js';
import type { Decompressor } from '../../codec/compression/decompressor.js';
import { loadDecompressor, loadSerializer, type SerializerFor } from '../../codec/formats.js';
import type { Frame, FrameId } from '../../codec/frame.js';
import { CompressorCode, type Serializer } from '../../codec/serializer.js';
import { refusalOfFormat } from '../../codec/unsupported.js';
import { WireError } from '../../codec/wire-error.js';
import { type CompressedBody, DecompressionQueue } from './decompression-queue.js';
import * as limits from './limits.js';

export interface OpenBody {
  readonly serializer: Serializer;
  readonly body: ByteReader;
}

const isOverLimit = (error: unknown): boolean =>
  error instanceof WireError && (error.code === 'FRAME_TOO_LARGE' || error.code === 'LIMIT');

/**
 * Makes the body of a frame in any format ready to decode. Its size shows only as it is decompressed, so it is tried
 * with a growing limit: on the event loop, then in the thread for small bodies, then in the one for large ones. That
 * way a large body holds up only other large ones.
 */
export class Bodies {
  private readonly serializers = new Map<number, SerializerFor>();
  private readonly decompressors = new Map<number, Decompressor>();
  private readonly small = new DecompressionQueue(limits.SMALL_BODY_MS_MAX, () => true);
  private readonly large: DecompressionQueue;

  constructor(hasRoomForRequests: () => boolean) {
    this.large = new DecompressionQueue(limits.LARGE_BODY_MS_MAX, hasRoomForRequests);
  }

  /** Gives a promise only if it must wait, for a library or a thread. */
  open(frame: Frame<FrameId>, bytesMax: number, sender: CompressedBody['sender']): OpenBody | Promise<OpenBody> {
    const serializerFor = this.serializers.get(frame.serializer);
    const decompressor = this.decompressors.get(frame.compressor);
    if (serializerFor === undefined || (decompressor === undefined && frame.compressor !== CompressorCode.none)) {
      const refusal = refusalOfFormat(frame);
      if (refusal) throw refusal;
      return this.load(frame).then(() => this.open(frame, bytesMax, sender));
    }
    const opened = (body: ByteReader): OpenBody => ({ serializer: serializerFor(body), body });
    if (decompressor === undefined) return opened(frame.body);

    const body = frame.body.rest();
    if (decompressor.isQuick && body.length <= limits.SMALL_COMPRESSED_BYTES_MAX) {
      const inlineBytesMax = Math.min(limits.SMALL_BODY_BYTES_MAX, body.length * limits.INLINE_EXPANSION_MAX + 1);
      try {
        return opened(new ByteReader(decompressor.decompress(body, inlineBytesMax)));
      } catch (error) {
        if (!isOverLimit(error)) throw error;
      }
    }
    const compressed = { compressor: frame.compressor, body, bytesMax, sender };
    return this.inThread(compressed).then((bytes) => opened(new ByteReader(bytes)));
  }

  /** Drops what a closed connection had waiting. */
  forget(sender: CompressedBody['sender']): void {
    this.small.forget(sender);
    this.large.forget(sender);
  }

  stop(): void {
    this.small.stop();
    this.large.stop();
  }

  private async load({ serializer, compressor }: Frame<FrameId>): Promise<void> {
    if (!this.serializers.has(serializer)) this.serializers.set(serializer, await loadSerializer(serializer));
    if (compressor !== CompressorCode.none) this.decompressors.set(compressor, await loadDecompressor(compressor));
  }

  private async inThread(compressed: CompressedBody): Promise<Buffer> {
    if (compressed.body.length <= limits.SMALL_COMPRESSED_BYTES_MAX) {
      try {
        return await this.small.run({ ...compressed, bytesMax: limits.SMALL_BODY_BYTES_MAX });
      } catch (error) {
        if (!isOverLimit(error)) throw error;
      }
    }
    return this.large.run(compressed);
  }
}
