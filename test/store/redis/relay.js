import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { until } from '#bench/rig/programs.js';

/** Stands between a store and Redis. */
export async function relayTo(t, port) {
  let [trap, watch, held] = [];
  let isOpen = true;
  const server = createServer((near) => {
    if (!isOpen) return void near.destroy();
    const far = connect(port, '127.0.0.1');
    t.after(() => far.destroy());
    for (const socket of [near, far]) socket.on('error', () => {});
    far.on('close', () => near.destroy());
    far.on('data', (reply) => (held ? held.push(() => near.write(reply)) : near.write(reply)));
    near.on('data', async (request) => {
      if (watch && request.includes(watch.word)) {
        const { change, resolve } = watch;
        watch = undefined;
        return void far.write(change(request), resolve);
      }
      if (!trap || !request.includes(trap.word)) return void far.write(request);
      const { handle } = trap;
      trap = undefined;
      far.removeAllListeners('data');
      await handle(async () => {
        let replies = '';
        far.on('data', (reply) => {
          replies += reply;
        });
        far.write(`${request}ECHO delivered\r\n`);
        await until('the replies', () => replies.includes('delivered'));
        return replies;
      });
      near.destroy();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  const next = (word, change) =>
    new Promise((resolve) => {
      watch = { word, change, resolve };
    });
  return {
    port: server.address().port,
    /** Holds the next request with a word in it, and then cuts the store off. */
    intercept(word, handle) {
      trap = { word, handle };
    },
    /** Resolves once the next request with a word in it has gone through. */
    passed: (word) => next(word, (request) => request),
    /** Has Redis turn that request away for a script that it does not know, as after SCRIPT FLUSH. */
    spoil: (word) => next(word, (request) => `${request}`.replace(/\b[0-9a-f]{40}\b/g, '0'.repeat(40))),
    /** Until the returned function is called. */
    holdReplies() {
      held = [];
      return () => {
        for (const write of held) write();
        held = undefined;
      };
    },
    admit(admits) {
      isOpen = admits;
    },
  };
}
