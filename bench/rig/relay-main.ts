// The process behind relay.ts: `relay-main.js PORT TARGET_PORT HOLD_MS`.

import { connect, createServer, type Socket } from 'node:net';

const [port, targetPort, holdMs] = process.argv.slice(2).map(Number) as [number, number, number];
/** Node's timers round up to a millisecond, so the thread sleeps instead, briefly enough to see new data in time. */
const SLEEP_MS_MAX = 0.2;
const sleeper = new Int32Array(new SharedArrayBuffer(4));

/** In order of arrival, and so of being due. No `chunk` stands for the end of the stream. */
const held: { dueMs: number; to: Socket; chunk?: Buffer }[] = [];
let roundTrips = 0;

const deliver = (to: Socket, chunk?: Buffer): unknown => (chunk ? to.write(chunk) : to.end());

function deliverWhatIsDue(): void {
  const waitMs = (held[0]?.dueMs ?? 0) - performance.now();
  if (waitMs > 0) Atomics.wait(sleeper, 0, 0, Math.min(waitMs, SLEEP_MS_MAX));
  for (let next = held[0]; next && next.dueMs <= performance.now(); next = held[0]) {
    held.shift();
    deliver(next.to, next.chunk);
  }
  if (held.length > 0) setImmediate(deliverWhatIsDue);
}

function pass(to: Socket, chunk?: Buffer): void {
  if (holdMs === 0) deliver(to, chunk);
  else if (held.push({ dueMs: performance.now() + holdMs, to, chunk }) === 1) setImmediate(deliverWhatIsDue);
}

createServer({ noDelay: true }, (client) => {
  const server = connect({ port: targetPort, host: '127.0.0.1', noDelay: true });
  let isUnanswered = false;
  client.on('data', (chunk: Buffer) => {
    isUnanswered = true;
    pass(server, chunk);
  });
  server.on('data', (chunk: Buffer) => {
    if (isUnanswered) roundTrips++;
    isUnanswered = false;
    pass(client, chunk);
  });
  client.on('error', () => {}).on('close', () => pass(server));
  server.on('error', () => {}).on('close', () => pass(client));
}).listen(port, '127.0.0.1', () => console.log('relaying'));

process.on('message', () => process.send?.(roundTrips));
