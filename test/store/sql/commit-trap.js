import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { PLAIN_URL_OPTIONS } from '#bench/rig/mysql.js';

/** A relay on loopback that counts the traffic to a database, and can catch a trip. It needs to read it, so has no TLS. */
export async function startCommitTrap(t, { properties }) {
  const url = properties['store.db.url'];
  const port = Number(/:(\d+)\//.exec(url)[1]);
  const sockets = new Set();
  const caught = new WeakSet();
  let spring;
  const trap = {
    trips: 0,
    bytes: 0,
    /** Resolves with both ends of the connection, and the bytes, which are not passed on. */
    next: (pattern) =>
      new Promise((resolve) => {
        spring = { pattern, resolve };
      }),
    nextCommit: () => trap.next(/;COMMIT/),
    resume({ node, database, bytes }) {
      caught.delete(node);
      database.write(bytes);
    },
  };
  const server = createServer({ noDelay: true }, (node) => {
    const database = connect({ port, host: '127.0.0.1', noDelay: true });
    for (const socket of [node, database]) {
      sockets.add(socket.on('error', () => {}));
      socket.on('data', ({ length }) => {
        trap.bytes += length;
      });
    }
    database.on('data', (bytes) => caught.has(node) || node.write(bytes));
    database.on('close', () => caught.has(node) || node.destroy());
    node.on('close', () => caught.has(node) || database.destroy());
    node.on('data', (bytes) => {
      trap.trips++;
      if (!spring?.pattern.test(bytes)) return void database.write(bytes);
      caught.add(node);
      spring.resolve({ node, database, bytes });
      spring = undefined;
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const options = url.startsWith('jdbc:mysql') ? `?${PLAIN_URL_OPTIONS}` : '';
  return Object.assign(trap, { url: url.split('?')[0].replace(`:${port}/`, `:${server.address().port}/`) + options });
}
