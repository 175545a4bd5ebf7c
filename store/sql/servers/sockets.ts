import { once } from 'node:events';
import type { Socket } from 'node:net';
import type { Clock } from '../../base/runtime.js';
import type { Address, Target } from '../jdbc-url.js';

export async function connectSocket(
  socket: Socket,
  address: Address,
  { socketPath, localAddress }: Target,
): Promise<void> {
  await once(socket.connect(socketPath === undefined ? { ...address, localAddress } : { path: socketPath }), 'connect');
}

export class Silence extends Error {}

/** Settles as `work` does, unless that takes too long: then the socket is destroyed, and this rejects with `Silence`. */
export function within<Value>(clock: Clock, limitMs: number, socket: Socket, work: Promise<Value>): Promise<Value> {
  return new Promise((resolve, reject) => {
    let isSettled = false;
    // After a freeze, timers fire before the answer that has long been waiting is read.
    const timer = clock.after(limitMs, () =>
      clock.defer(() => {
        if (isSettled) return;
        reject(new Silence(`the database did not answer in ${limitMs / 1000} s`));
        socket.destroy();
      }),
    );
    work.then(resolve, reject).finally(() => {
      isSettled = true;
      timer.cancel();
    });
  });
}
