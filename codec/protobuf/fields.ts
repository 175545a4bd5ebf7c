// A thin layer over protobufjs's reader. Its generated decoders would build every entry of a list before we could
// count them, so fields are taken one at a time.

import protobuf from 'protobufjs/minimal.js';
import type { ValueBudget } from '../named-fields.js';
import { WireError } from '../wire-error.js';

export const { Writer } = protobuf;
export type Writer = protobuf.Writer;
export type Reader = protobuf.Reader;

export const WireType = { Varint: 0, Delimited: 2 } as const;
export const tagOf = (number: number, wireType: number): number => (number << 3) | wireType;

export const readerOf = (bytes: Uint8Array): Reader => protobuf.Reader.create(bytes);

/** Calls `take` at the value of each field. It reads the value and returns true, or the field is skipped. */
export function readEachField(
  bytes: Uint8Array,
  budget: ValueBudget,
  take: (tag: number, reader: Reader) => boolean,
): void {
  try {
    for (const reader = readerOf(bytes); reader.pos < reader.len; ) {
      budget.spend();
      const tag = reader.uint32();
      if (!take(tag, reader)) reader.skipType(tag & 7);
    }
  } catch (error) {
    if (error instanceof WireError) throw error;
    throw new WireError('BAD_VALUE', `bytes that are not protobuf (${(error as Error).message})`);
  }
}
