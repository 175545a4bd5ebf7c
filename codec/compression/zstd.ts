import { Decompress } from 'fzstd';
import { CappedOutput, decompressor, tooLarge } from './decompressor.js';

const MAGIC = 0xfd2fb528;
const RUN_BLOCK = 1;

interface Sizes {
  readonly content: number | undefined;
  readonly window: number;
}

/**
 * Reads the header of the body's one frame (RFC 8878), and walks its blocks to see that no other follows. The library
 * allocates whatever window a header asks for.
 */
function sizesOf(body: Buffer): Sizes {
  if (body.readUInt32LE(0) !== MAGIC) throw new Error('no magic number');
  const flags = body.readUInt8(4);
  const isSingleSegment = (flags & 0x20) !== 0;
  if (flags & 0x03) throw new Error('it needs a dictionary');
  const sizeAt = isSingleSegment ? 5 : 6;
  const sizeBytes = flags >> 6 === 0 ? Number(isSingleSegment) : 1 << (flags >> 6);
  let content: number | undefined;
  if (sizeBytes === 8) content = Number(body.readBigUInt64LE(sizeAt));
  else if (sizeBytes > 0) content = body.readUIntLE(sizeAt, sizeBytes) + (sizeBytes === 2 ? 256 : 0);

  let at = sizeAt + sizeBytes;
  for (let header = 0; (header & 1) === 0; ) {
    header = body.readUIntLE(at, 3);
    at += 3 + (((header >> 1) & 3) === RUN_BLOCK ? 1 : header >> 3);
  }
  if (at + (flags & 0x04 ? 4 : 0) !== body.length) throw new Error('it is not exactly one frame');
  const descriptor = body.readUInt8(5);
  return { content, window: isSingleSegment ? (content ?? 0) : 2 ** (7 + (descriptor >> 3)) * (8 + (descriptor & 7)) };
}

/** Not quick: the library spends seconds on a few forged bytes before it gives any output. */
export const zstd = decompressor('zstd', false, (body, bytesMax) => {
  const { content, window } = sizesOf(body);
  if (Math.max(content ?? 0, window) > bytesMax) throw tooLarge(bytesMax);
  const output = new CappedOutput(bytesMax);
  new Decompress((block) => output.append(block)).push(body, true);
  if (content !== undefined && output.length !== content) throw new Error('its size is not the one that it states');
  return output.result();
});
