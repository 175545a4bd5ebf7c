// The bytes of one log file: a header, then one checksummed block per write. docs/log-format.md describes them.

import { crc32 } from 'node:zlib';

export const FORMAT_VERSION = 1;
const SEGMENT_MAGIC = 'VERDICT\n';
export const SEGMENT_HEADER_BYTES = 24;
export const BLOCK_MAGIC = Buffer.from([0xb1, 0x0c, 0xfe, 0xed]);
export const BLOCK_HEADER_BYTES = 20;
/** Ends every block, so that its last sector is never blank once written. */
export const BLOCK_END_BYTE = 0xff;

export const segmentName = (sequence: number): string => `${String(sequence).padStart(10, '0')}.log`;

export const sequenceOf = (name: string): number | undefined =>
  /^\d{10}\.log$/.test(name) ? Number.parseInt(name, 10) : undefined;

/** The log cannot be trusted from `offset` on. */
export class Damage extends Error {
  constructor(
    readonly offset: number,
    message: string,
  ) {
    super(message);
  }
}

export function segmentHeader(sequence: number, salt: number): Buffer {
  const header = Buffer.alloc(SEGMENT_HEADER_BYTES);
  header.write(SEGMENT_MAGIC);
  header.writeUInt32BE(FORMAT_VERSION, 8);
  header.writeUInt32BE(sequence, 12);
  header.writeUInt32BE(salt, 16);
  header.writeUInt32BE(crc32(header.subarray(0, 20)), 20);
  return header;
}

/** Checks a segment's header and returns its salt. */
export function readSegmentHeader(bytes: Buffer, sequence: number): number {
  if (bytes.length < SEGMENT_HEADER_BYTES || bytes.toString('latin1', 0, 8) !== SEGMENT_MAGIC) {
    throw new Damage(0, 'it does not start with the header of a Verdict log');
  }
  if (bytes.readUInt32BE(20) !== crc32(bytes.subarray(0, 20))) throw new Damage(0, 'its header fails its checksum');
  const version = bytes.readUInt32BE(8);
  if (version > FORMAT_VERSION) throw new Damage(8, `it has format ${version}, which needs a newer Verdict`);
  if (bytes.readUInt32BE(12) !== sequence) throw new Damage(12, 'its header belongs to a file of another name');
  return bytes.readUInt32BE(16);
}

// The salt and the offset go into the checksum, so that clients' data inside a block cannot pass for a block.
const headerChecksum = (header: Buffer, offset: number, salt: number): number =>
  crc32(header.subarray(4, 16), (salt ^ offset) >>> 0);

/** Fills in the header of a block that goes to `offset`, while the file is durable up to `syncedBytes`. */
export function sealBlock(block: Buffer, offset: number, syncedBytes: number, salt: number): void {
  block.set(BLOCK_MAGIC);
  block.writeUInt32BE(block.length - BLOCK_HEADER_BYTES, 4);
  block.writeUInt32BE(syncedBytes >>> 0, 8);
  block.writeUInt32BE(crc32(block.subarray(BLOCK_HEADER_BYTES)), 12);
  block.writeUInt32BE(headerChecksum(block, offset, salt), 16);
}

export interface BlockHeader {
  /** The offset just after the block. */
  readonly end: number;
  readonly syncedBytes: number;
  /** Of all that follows the header. */
  readonly checksum: number;
}

export const hasMagic = (bytes: Buffer): boolean =>
  bytes.length >= 4 && bytes.readInt32BE() === BLOCK_MAGIC.readInt32BE();

/** The header at the start of `bytes`, which lie at `offset`, if it is whole and passes its checksum. */
export function readBlockHeader(bytes: Buffer, offset: number, salt: number): BlockHeader | undefined {
  if (bytes.length < BLOCK_HEADER_BYTES || bytes.readUInt32BE(16) !== headerChecksum(bytes, offset, salt)) {
    return undefined;
  }
  return {
    end: offset + BLOCK_HEADER_BYTES + bytes.readUInt32BE(4),
    // Only the low 32 bits are stored. The rest follow from the offset, which is never 4 GiB ahead.
    syncedBytes: offset - ((offset - bytes.readUInt32BE(8)) >>> 0),
    checksum: bytes.readUInt32BE(12),
  };
}

/** Whether there are only zeros: the first byte is one, and each equals the next. */
export const isBlank = (bytes: Buffer): boolean => !bytes[0] && bytes.subarray(1).equals(bytes.subarray(0, -1));
