import { Socket } from 'node:net';
import { type Clock, causeOf } from '../../base/runtime.js';
import { codeOf } from '../failure.js';
import { type Flavour, OTHER_TLS, type Purpose, type Session } from '../flavour.js';
import type { Address, Target } from '../jdbc-url.js';
import { choicesOf, type Tls } from '../tls.js';
import { within } from './sockets.js';

const KEEP_ALIVE_MS = 30_000;

export interface Link {
  readonly session: Session;
  readonly socket: Socket;
}

/** Connects to one server of the URL, and remembers which kind of TLS that takes. */
export class Dialer {
  readonly name: string;
  private choices: readonly (Tls | undefined)[];

  constructor(
    private readonly flavour: Flavour,
    private readonly target: Target,
    private readonly address: Address,
    private readonly clock: Clock,
  ) {
    this.name = target.socketPath ?? `${address.host}:${address.port}`;
    this.choices = choicesOf(target.tls);
  }

  async dial(purpose: Purpose): Promise<Link> {
    const { choices } = this;
    const problems = new Set<string>();
    for (const tls of choices) {
      const first = (): void => {
        this.choices = [tls, ...choices.filter((other) => other !== tls)];
      };
      try {
        const link = await this.open(tls, purpose);
        first();
        return link;
      } catch (error) {
        problems.add(causeOf(error) || codeOf(error));
        if (codeOf(error) === OTHER_TLS) continue;
        // It got past TLS, so the next attempt need not fail at that again.
        first();
        if (choices[0] !== tls) throw error;
        break;
      }
    }
    throw new Error([...problems].join('; '));
  }

  private async open(tls: Tls | undefined, purpose: Purpose): Promise<Link> {
    const { flavour, target, address, clock } = this;
    const socket = new Socket();
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    socket.on('error', () => {}).on('end', () => socket.destroy());
    try {
      const connecting = flavour.connect(socket, { target, address, tls, purpose });
      return { socket, session: await within(clock, target.connectTimeoutMs, socket, connecting) };
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }
}
