// A root.data file: records, each after its length. It can be gigabytes long, so it is read a piece at a time.

import { createReadStream } from 'node:fs';
import { causeOf } from '../../base/runtime.js';
import { Damage, isBlank } from '../segment.js';
import { decodeRecord, RECORD_BYTES_MAX, type SeataRecord } from './seata-record.js';

const LENGTH_BYTES = 4;
const RECORD_BYTES_MIN = 28;
const PIECE_BYTES = 1024 * 1024;

/** The record at `at` and where it ends, or nothing if `bytes` stop short of that. */
function recordAt(bytes: Buffer, at: number): { record: SeataRecord; end: number } | undefined {
  if (at + LENGTH_BYTES > bytes.length) return undefined;
  const length = bytes.readUInt32BE(at);
  if (length < RECORD_BYTES_MIN || length > RECORD_BYTES_MAX) throw new Error(`no record has the length ${length}`);
  const end = at + LENGTH_BYTES + length;
  return end > bytes.length ? undefined : { record: decodeRecord(bytes, at + LENGTH_BYTES, end), end };
}

function holdsRecord(bytes: Buffer): boolean {
  for (let at = bytes.indexOf(0, 1); at >= 0; at = bytes.indexOf(0, at + 1)) {
    if (at + LENGTH_BYTES > bytes.length || bytes.readUInt32BE(at) < RECORD_BYTES_MIN) continue;
    try {
      if (recordAt(bytes, at)?.record.xid) return true;
    } catch {
      // No record starts here.
    }
  }
  return false;
}

/**
 * A kill leaves the last record short, and a power cut can leave zeros in place of its end. A restarted Java TC appends
 * behind either, so whole records further on mean that cutting here would lose work.
 */
function isTornTail(tail: Buffer): boolean {
  if (tail.length < LENGTH_BYTES) return true;
  const length = tail.readUInt32BE(0);
  return length <= RECORD_BYTES_MAX && isBlank(tail.subarray(LENGTH_BYTES + length - 1)) && !holdsRecord(tail);
}

/** Hands each record to `visit`, and returns the size of the unfinished write at the end. Throws `Damage`. */
export async function readSeataFile(path: string, visit: (record: SeataRecord) => void): Promise<number> {
  let rest: Buffer = Buffer.alloc(0);
  let offset = 0;
  let problem: string | undefined;
  for await (const piece of createReadStream(path, { highWaterMark: PIECE_BYTES })) {
    rest = Buffer.concat([rest, piece]);
    if (problem !== undefined && rest.length > RECORD_BYTES_MAX) throw new Damage(offset, problem);
    let at = 0;
    while (problem === undefined) {
      let found: ReturnType<typeof recordAt>;
      try {
        found = recordAt(rest, at);
      } catch (error) {
        problem = causeOf(error);
      }
      if (found === undefined) break;
      visit(found.record);
      at = found.end;
    }
    rest = rest.subarray(at);
    offset += at;
  }
  if (!isTornTail(rest)) throw new Damage(offset, problem ?? 'a record is cut short, and others follow it');
  return rest.length;
}
