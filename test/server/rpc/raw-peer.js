import { once } from 'node:events';
import { connect } from 'node:net';
import { until } from '#bench/rig/programs.js';
import { ByteWriter } from '#codec/bytes.js';
import { Dialect } from '#codec/dialect.js';
import { seataSerializer } from '#codec/seata-serializer.js';

/** A connection that sends bytes as they are given, and takes what comes back by the frame. */
export async function rawPeer(t, port, host = '127.0.0.1') {
  const socket = connect({ port, host, noDelay: true }).on('error', () => {});
  t.after(() => socket.destroy());
  let received = Buffer.alloc(0);
  socket.on('data', (chunk) => {
    received = Buffer.concat([received, chunk]);
  });
  await once(socket, 'connect');
  async function take(count) {
    await until(`${count} bytes`, () => received.length >= count, 60_000);
    const taken = received.subarray(0, count);
    received = received.subarray(count);
    return taken;
  }
  async function next() {
    const head = await take(7);
    return Buffer.concat([head, await take(head.readInt32BE(3) - 7)]);
  }
  return {
    socket,
    name: `peer=127.0.0.1:${socket.localPort} `,
    closed: new Promise((resolve) => socket.on('close', resolve)),
    take,
    next,
    ask(bytes) {
      socket.write(bytes);
      return next();
    },
  };
}

export function bodyOf(message, serializer = seataSerializer) {
  const out = new ByteWriter();
  serializer.encode(message, out, new Dialect('2.6.0'));
  return out.take();
}

export const identity = (version, applicationId = 'app') => ({
  version,
  applicationId,
  transactionServiceGroup: 'group',
  extraData: '',
});
