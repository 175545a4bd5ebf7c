import type { Clock, Timer } from '../../base/runtime.js';
import { failureOf } from '../failure.js';
import type { Purpose, Session } from '../flavour.js';
import { askThrough, inParts, type Rows, type Send } from '../statements.js';
import type { Link } from './dialer.js';
import { Silence, within } from './sockets.js';

/** Doubled after each timeout, so that work which is merely slow gets through in the end. */
const ANSWER_MS_FIRST = 6000;
const ANSWER_MS_MAX = 100_000;
const WAITING_MAX = 100;

/** Where connections come from. */
export interface LinkSource {
  connect(purpose: Purpose): Promise<Link>;
  /** A connection was lost, or its server turned writes down: it may no longer be the one to use. */
  doubt(): void;
}

/** A connection that is made when it is needed, and dropped when it is in doubt. One caller has it at a time. */
export class Connection {
  private link: Link | undefined;
  private answerMs = ANSWER_MS_FIRST;
  private turn: Promise<unknown> = Promise.resolve();
  private waiting = 0;
  private lastUsedMs = 0;
  private keepAlive: Timer | undefined;
  private closed = false;

  constructor(
    private readonly source: LinkSource,
    private readonly purpose: Purpose,
    private readonly clock: Clock,
  ) {}

  get isConnected(): boolean {
    return this.link?.socket.destroyed === false;
  }

  readonly run: Send = async (statements) => (statements.length === 0 ? [] : this.use(({ send }) => send(statements)));
  /** One statement, in a transaction of its own. */
  readonly ask = askThrough(this.run);

  /**
   * Lends the session. Its `send` takes as few round trips as the statements' size allows, and never moves to a new
   * connection, where they would run outside the transaction that `work` began.
   */
  use<Result>(work: (session: Session) => Promise<Result>): Promise<Result> {
    if (this.waiting >= WAITING_MAX)
      return Promise.reject(new Error('too many questions are waiting for the database'));
    const result = this.waiting++ === 0 ? this.lend(work) : this.turn.then(() => this.lend(work));
    this.turn = result.catch(() => {});
    return result;
  }

  close(): void {
    this.closed = true;
    this.keepAlive?.cancel();
    if (this.waiting > 0) this.link?.socket.destroy();
    else if (this.isConnected) this.link?.session.end();
    this.link?.socket.unref();
  }

  private async lend<Result>(work: (session: Session) => Promise<Result>): Promise<Result> {
    try {
      if (this.closed) throw new Error('the store is closed');
      const link = this.isConnected ? (this.link as Link) : await this.connect();
      try {
        const value = await work(link.session);
        this.answerMs = ANSWER_MS_FIRST;
        return value;
      } catch (error) {
        if (error instanceof Silence) this.answerMs = Math.min(this.answerMs * 2, ANSWER_MS_MAX);
        if (failureOf(error) === 'outage') {
          link.socket.destroy();
          if (!this.closed) this.source.doubt();
        }
        throw error;
      }
    } finally {
      this.lastUsedMs = this.clock.elapsed();
      this.waiting--;
    }
  }

  private async connect(): Promise<Link> {
    const { session, socket } = await this.source.connect(this.purpose);
    if (this.closed) {
      session.end();
      throw new Error('the store is closed');
    }
    const trip: Send = (statements) => within(this.clock, this.answerMs, socket, session.send(statements));
    const send: Send = async (statements) => {
      const results: Rows[] = [];
      for (const part of inParts(statements, Number.POSITIVE_INFINITY)) results.push(...(await trip(part)));
      return results;
    };
    this.link = { socket, session: { ...session, send } };
    this.keepAlive?.cancel();
    const { keepAliveMs } = session.server;
    if (keepAliveMs !== undefined) this.pingWhenIdle(keepAliveMs, keepAliveMs);
    return this.link;
  }

  private pingWhenIdle(delayMs: number, periodMs: number): void {
    this.keepAlive = this.clock.after(delayMs, () => {
      if (!this.isConnected) return;
      const leftMs = this.lastUsedMs + periodMs - this.clock.elapsed();
      if (leftMs <= 0 && this.waiting === 0) this.ask('DO 0').catch(() => {}); // The next use connects again.
      this.pingWhenIdle(leftMs > 0 ? leftMs : periodMs, periodMs);
    });
  }
}
