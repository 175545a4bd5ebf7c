import { crc32, gunzipSync, inflateRawSync, inflateSync } from 'node:zlib';
import { decompressor } from './decompressor.js';

const ZIP_ENTRY = 0x04034b50;
const ZIP_DESCRIPTOR = 0x08074b50;
const ZIP_HEADER_BYTES = 30;
const ZIP_DESCRIPTOR_BYTES = 16;
const DEFLATED = 8;

export const gzip = decompressor('gzip', true, (body, maxOutputLength) => gunzipSync(body, { maxOutputLength }));

export const deflater = decompressor('zlib', true, (body, maxOutputLength) => inflateSync(body, { maxOutputLength }));

/** One entry and its descriptor. Java takes the bytes before it finishes the archive, so there is no directory. */
export const zip = decompressor('zip', true, (body, maxOutputLength) => {
  if (body.readUInt32LE(0) !== ZIP_ENTRY || body.readUInt16LE(8) !== DEFLATED) throw new Error('no deflated entry');
  const dataAt = ZIP_HEADER_BYTES + body.readUInt16LE(26) + body.readUInt16LE(28);
  const output = inflateRawSync(body.subarray(dataAt), { maxOutputLength });
  const descriptor = body.subarray(-ZIP_DESCRIPTOR_BYTES);
  if (descriptor.readUInt32LE(0) === ZIP_DESCRIPTOR && descriptor.readUInt32LE(4) !== crc32(output)) {
    throw new Error('wrong checksum');
  }
  return output;
});
