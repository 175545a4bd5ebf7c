// A stand-in for the network between a coordinator and its store. It runs in a process of its own, so that its delay
// does not depend on how busy the load generator is.

import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import type { Properties } from './coordinators.js';
import { freePort, Program } from './programs.js';

/** In each direction. With the relay's own cost, this adds about 1.5 ms to a round trip. */
export const FAR_HOLD_MS = 0.6;

export interface Relay {
  readonly program: Program;
  /** The same settings, leading through the relay. */
  redirect(properties: Properties): Properties;
  /** So far, over all connections: how often the store has answered after the client had sent something. */
  roundTrips(): Promise<number>;
}

/** The same settings of a store, with port `to` wherever they had port `from`. */
export function redirected(properties: Properties, from: number, to: number): Properties {
  const pattern = new RegExp(`(?<=^|:)${from}(?=$|/)`);
  return Object.fromEntries(
    Object.entries(properties).map(([key, value]) => [key, `${value}`.replace(pattern, `${to}`)]),
  );
}

export async function startRelay(targetPort: number, holdMs: number): Promise<Relay> {
  const port = await freePort();
  const args = [fileURLToPath(new URL('relay-main.js', import.meta.url)), port, targetPort, holdMs].map(String);
  const program = new Program(process.execPath, args, { stdio: ['ignore', 'pipe', 'pipe', 'ipc'] });
  await program.waitFor(/relaying/);
  return {
    program,
    redirect: (properties) => redirected(properties, targetPort, port),
    async roundTrips() {
      program.child.send('count');
      return (await once(program.child, 'message'))[0];
    },
  };
}
