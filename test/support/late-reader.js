import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '#bench/rig/programs.js';
import { FrameKind, readFrame } from '#codec/frame.js';
import { InputBuffer } from '#codec/input-buffer.js';

/** 8 MB in all, which is more than the kernel buffers, in bursts so small that the node's writes share a slab. */
const [PINGS, PINGS_PER_BURST] = [500_000, 500];

/** Sends numbered pings through a registered `WireClient`, and only then reads: each pong must be there, in order. */
export async function assertLateReaderMissesNothing(wire) {
  const socket = wire.socket.removeAllListeners('data').pause();
  for (let id = 1; id <= PINGS; id++) {
    wire.write(FrameKind.Ping, id, undefined);
    if (id % PINGS_PER_BURST === 0) await sleep(1);
  }
  const [input, ids] = [new InputBuffer(), []];
  socket.resume().on('data', (chunk) => {
    input.append(chunk);
    // Zero is the client's own heartbeat.
    for (let frame = readFrame(input); frame; frame = readFrame(input)) if (frame.id !== 0) ids.push(frame.id);
  });
  await until('all pongs', () => ids.length >= PINGS);
  await wire.close();
  const firstWrong = ids.findIndex((id, index) => id !== index + 1);
  assert.equal(firstWrong, -1, `pong ${firstWrong + 1} has the id ${ids[firstWrong]}`);
}
