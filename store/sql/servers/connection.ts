import { connect, Socket } from 'node:net';
import { type Clock, causeOf } from '../../base/runtime.js';
import {
  type Failure,
  type Flavour,
  type Purpose,
  type Rows,
  type Session,
  SqlFailure,
  STATEMENT_CHARS,
} from '../flavour.js';
import type { Address, Target } from '../jdbc-url.js';

const CONNECT_MS = 5000;
const KEEP_ALIVE_MS = 30_000;
/** Doubled after each timeout, so that work which is merely slow gets through in the end. */
const ANSWER_MS_FIRST = 6000;
const ANSWER_MS_MAX = 100_000;
const WAITING_MAX = 100;

interface Link {
  readonly session: Session;
  readonly socket: Socket;
}

/** A connection that is made when it is needed, and dropped when it is in doubt. One caller has it at a time. */
export class Connection {
  private link: Link | undefined;
  private preferred = 0;
  private answerMs = ANSWER_MS_FIRST;
  private turn: Promise<unknown> = Promise.resolve();
  private waiting = 0;
  private closed = false;

  constructor(
    private readonly flavour: Flavour,
    private readonly target: Target,
    private readonly purpose: Purpose,
    private readonly clock: Clock,
  ) {}

  /** One statement, in a transaction of its own. */
  readonly ask = async (statement: string): Promise<Rows> => (await this.run([statement]))[0] ?? [];

  run(statements: readonly string[]): Promise<Rows[]> {
    return this.use((send) => send(statements));
  }

  /**
   * Lends the connection. `send` takes as few round trips as the statements' size allows, and never moves to a new
   * connection, where they would run outside the transaction that `work` began.
   */
  use<Result>(work: (send: Session['send']) => Promise<Result>): Promise<Result> {
    if (this.waiting >= WAITING_MAX)
      return Promise.reject(new Error('too many questions are waiting for the database'));
    this.waiting++;
    const result = this.turn.then(async () => {
      try {
        if (this.closed) throw new Error('the store is closed');
        if (this.link === undefined || this.link.socket.destroyed) this.link = await this.connect();
        const { link } = this;
        const value = await work((statements) => this.send(link, statements));
        this.answerMs = ANSWER_MS_FIRST;
        return value;
      } catch (error) {
        if (this.classify(error) === 'other') this.link?.socket.destroy();
        throw error;
      } finally {
        this.waiting--;
      }
    });
    this.turn = result.catch(() => {});
    return result;
  }

  classify(error: unknown): Failure {
    return error instanceof SqlFailure ? error.failure : this.flavour.classify(error);
  }

  close(): void {
    this.closed = true;
    if (this.waiting > 0) this.link?.socket.destroy();
    else if (this.link?.socket.destroyed === false) this.link.session.end();
    this.link?.socket.unref();
  }

  private async send({ session, socket }: Link, statements: readonly string[]): Promise<Rows[]> {
    const results: Rows[] = [];
    for (let start = 0; start < statements.length; ) {
      let end = start;
      for (let chars = 0; end < statements.length; end++) {
        chars += (statements[end] as string).length;
        if (chars > STATEMENT_CHARS && end > start) break;
      }
      const { answerMs } = this;
      const slower = (): void => {
        this.answerMs = Math.min(answerMs * 2, ANSWER_MS_MAX);
      };
      results.push(...(await this.within(answerMs, socket, session.send(statements.slice(start, end)), slower)));
      start = end;
    }
    return results;
  }

  private within<Value>(limitMs: number, socket: Socket, work: Promise<Value>, onLate?: () => void): Promise<Value> {
    return new Promise((resolve, reject) => {
      const timer = this.clock.after(limitMs, () => {
        onLate?.();
        reject(new Error(`the database did not answer in ${limitMs / 1000} s`));
        socket.destroy();
      });
      work.then(resolve, reject).finally(() => timer.cancel());
    });
  }

  private async connect(): Promise<Link> {
    const { addresses, tls } = this.target;
    const problems: string[] = [];
    for (const _ of addresses) {
      const address = addresses[this.preferred] as Address;
      try {
        const link = await this.open(address, this.target).catch((error) => {
          if (tls?.required !== false || this.classify(error) !== 'no-tls') throw error;
          return this.open(address, { ...this.target, tls: undefined });
        });
        if (!this.closed) return link;
        link.socket.destroy();
      } catch (error) {
        problems.push(`${address.host}:${address.port}: ${causeOf(error) || (error as { code?: string }).code}`);
        this.preferred = (this.preferred + 1) % addresses.length;
      }
    }
    throw new Error(this.closed ? 'the store is closed' : problems.join('; '));
  }

  private async open(address: Address, target: Target): Promise<Link> {
    // pg connects the socket that it is given; mysql2 does not.
    const socket = target.family === 'mysql' ? connect(address) : new Socket();
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    socket.on('error', () => {}).on('end', () => socket.destroy());
    try {
      const connecting = this.flavour.connect(socket, address, target, this.purpose);
      return { socket, session: await this.within(CONNECT_MS, socket, connecting) };
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }
}
