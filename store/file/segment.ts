// The bytes of one log file: a header, then one checksummed block per flush. docs/log-format.md describes them.

import { crc32 } from 'node:zlib';

export const FORMAT_VERSION = 1;
const SEGMENT_MAGIC = 'VERDICT\n';
export const SEGMENT_HEADER_BYTES = 24;
const BLOCK_MAGIC = Buffer.from([0xb1, 0x0c, 0xfe, 0xed]);
export const BLOCK_HEADER_BYTES = 20;
/** Ends every block, so that its last sector is never blank once written. */
export const BLOCK_END_BYTE = 0xff;
const SECTOR_BYTES = 512;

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
const headerChecksum = (bytes: Buffer, at: number, offset: number, salt: number): number =>
  crc32(bytes.subarray(at + 4, at + 16), (salt ^ offset) >>> 0);

/** Fills in the header of a block that goes to `offset`, while the file is durable up to `syncedBytes`. */
export function sealBlock(block: Buffer, offset: number, syncedBytes: number, salt: number): void {
  block.set(BLOCK_MAGIC);
  block.writeUInt32BE(block.length - BLOCK_HEADER_BYTES, 4);
  block.writeUInt32BE(syncedBytes, 8);
  block.writeUInt32BE(crc32(block.subarray(BLOCK_HEADER_BYTES)), 12);
  block.writeUInt32BE(headerChecksum(block, 0, offset, salt), 16);
}

const hasMagic = (bytes: Buffer, at: number): boolean => BLOCK_MAGIC.equals(bytes.subarray(at, at + 4));

const hasSoundHeader = (bytes: Buffer, at: number, salt: number): boolean =>
  at + BLOCK_HEADER_BYTES <= bytes.length && bytes.readUInt32BE(at + 16) === headerChecksum(bytes, at, at, salt);

const blockEnd = (bytes: Buffer, at: number): number => at + BLOCK_HEADER_BYTES + bytes.readUInt32BE(at + 4);

/**
 * Hands each sound block's records to `visit`. Returns where those blocks end (what follows is a torn tail), and how
 * much of the file they say was synced.
 */
export function readBlocks(
  bytes: Buffer,
  salt: number,
  visit: (start: number, end: number) => void,
): { size: number; syncedBytes: number } {
  let at = SEGMENT_HEADER_BYTES;
  let syncedBytes = at;
  while (hasMagic(bytes, at) && hasSoundHeader(bytes, at, salt)) {
    const [start, end] = [at + BLOCK_HEADER_BYTES, blockEnd(bytes, at)];
    if (end > bytes.length || crc32(bytes.subarray(start, end)) !== bytes.readUInt32BE(at + 12)) break;
    visit(start, end - 1);
    syncedBytes = bytes.readUInt32BE(at + 8);
    at = end;
  }
  if (wasSyncedLater(bytes, at, salt) || !looksTorn(bytes, at, salt))
    throw new Damage(at, 'a block fails its checksum');
  return { size: at, syncedBytes };
}

/** Whether a later block testifies that the one at `offset` had reached the disk. */
function wasSyncedLater(bytes: Buffer, offset: number, salt: number): boolean {
  for (let at = bytes.indexOf(BLOCK_MAGIC, offset + 1); at >= 0; at = bytes.indexOf(BLOCK_MAGIC, at + 1)) {
    if (hasSoundHeader(bytes, at, salt) && bytes.readUInt32BE(at + 8) > offset) return true;
  }
  return false;
}

/** An interrupted write leaves a block short, or with sectors never written. A whole block with wrong bits is not that. */
function looksTorn(bytes: Buffer, at: number, salt: number): boolean {
  if (at + BLOCK_HEADER_BYTES > bytes.length) return true;
  const sound = hasSoundHeader(bytes, at, salt);
  if (!sound && !hasMagic(bytes, at)) return true;
  const end = sound ? blockEnd(bytes, at) : at + BLOCK_HEADER_BYTES;
  if (end > bytes.length) return true;
  for (let start = at; start < end; ) {
    const sectorEnd = start - (start % SECTOR_BYTES) + SECTOR_BYTES;
    if (isBlank(bytes.subarray(start, sectorEnd))) return true;
    start = sectorEnd;
  }
  return false;
}

export const isBlank = (bytes: Buffer): boolean => bytes.equals(Buffer.alloc(bytes.length));
