// What runs in a `DecompressionQueue`'s thread.

import { type MessagePort, parentPort } from 'node:worker_threads';
import { loadDecompressor } from '../../codec/formats.js';
import { WireError, type WireErrorCode } from '../../codec/wire-error.js';

export interface Order {
  readonly compressor: number;
  readonly body: Uint8Array;
  readonly bytesMax: number;
}

/** `started` comes first, once the library is loaded. */
export type Report = 'started' | Uint8Array | { readonly code: WireErrorCode; readonly message: string };

const port = parentPort as MessagePort;
const report = (value: Report, ...transfer: ArrayBuffer[]): void => port.postMessage(value, transfer);
const loaded = new Map<number, ReturnType<typeof loadDecompressor>>();

port.on('message', async ({ compressor, body, bytesMax }: Order) => {
  try {
    const decompressor = loaded.get(compressor) ?? loadDecompressor(compressor);
    loaded.set(compressor, decompressor);
    const { decompress } = await decompressor;
    report('started');
    // A copy of its own size: the output may be a part of a larger buffer, which would go along.
    const output = new Uint8Array(decompress(Buffer.from(body.buffer), bytesMax));
    report(output, output.buffer);
  } catch (error) {
    if (!(error instanceof WireError)) throw error;
    report({ code: error.code, message: error.message });
  }
});
