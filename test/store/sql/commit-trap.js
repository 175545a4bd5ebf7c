import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A relay on loopback that can catch the trip in which a flush commits. */
export async function startCommitTrap(t, { properties }) {
  const url = properties['store.db.url'];
  const port = Number(/:(\d+)\//.exec(url)[1]);
  const sockets = new Set();
  let spring;
  const trap = {
    trips: 0,
    /** Resolves with both ends of the connection, and the bytes, which are not passed on. */
    nextCommit: () =>
      new Promise((resolve) => {
        spring = resolve;
      }),
  };
  const server = createServer({ noDelay: true }, (node) => {
    const database = connect({ port, host: '127.0.0.1', noDelay: true });
    let caught = false;
    for (const socket of [node, database]) sockets.add(socket.on('error', () => {}));
    database.on('data', (bytes) => caught || node.write(bytes));
    database.on('close', () => caught || node.destroy());
    node.on('close', () => caught || database.destroy());
    node.on('data', (bytes) => {
      trap.trips++;
      if (!spring || !bytes.includes(';COMMIT')) return void database.write(bytes);
      caught = true;
      spring({ node, database, bytes });
      spring = undefined;
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return Object.assign(trap, { url: url.replace(`:${port}/`, `:${server.address().port}/`) });
}
