import { createHash, randomBytes } from 'node:crypto';
import { causeOf, type Log } from '../../../store/base/runtime.js';
import { asciiJson, type NoticeBoard } from '../../../store/history/storage.js';

const ANSWER_POLL_MS = 200;
/** A request that has lain for longer is dropped, so that none is carried out long after its sender gave up. */
const REQUEST_LIFE_MS = 10_000;
const ANSWER_MS_MAX = 60_000;
const WAITING_MAX = 100;

interface Letter {
  readonly id: string;
  /** Only in a request: who wants the answer. */
  readonly from?: string;
  /** By the store's clock. */
  readonly atMs: number;
  readonly body: unknown;
}

/** A short name for a node, for the names of notes. */
export const keyOf = (address: string): string => createHash('sha256').update(address).digest('hex').slice(0, 12);

export function parseNote<Value>(text: string | undefined): Value | undefined {
  try {
    return text ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}

/** Posts this node's notes on the board, and carries requests and their answers between nodes. */
export class Courier {
  /** Answers another node's request, and never rejects. */
  answer: (request: unknown) => Promise<unknown> = async () => null;
  private readonly unposted = new Map<string, string>();
  private readonly waiting = new Map<string, (answer: unknown) => void>();
  private readonly startedAtMs: number;
  private round: Promise<void> | undefined;

  constructor(
    private readonly board: NoticeBoard,
    private readonly address: string,
    private readonly now: () => number,
    private readonly log: Log,
  ) {
    this.startedAtMs = now();
  }

  /** It goes out with the next round. */
  post(name: string, json: string): void {
    this.unposted.set(name, json);
  }

  /** One round trip: posts what is due, and collects this node's letters. Never rejects. */
  makeRound(): Promise<void> {
    this.round ??= this.exchange()
      .catch((error) => this.log.summarise('Cannot tell the other nodes how this one is', { cause: causeOf(error) }))
      .finally(() => {
        this.round = undefined;
      });
    return this.round;
  }

  async ask(node: string, body: unknown): Promise<unknown> {
    if (this.waiting.size >= WAITING_MAX) throw new Error('too many repairs are waiting for other nodes');
    const id = randomBytes(8).toString('hex');
    const poll = setInterval(() => this.makeRound(), ANSWER_POLL_MS);
    let timeout: NodeJS.Timeout | undefined;
    try {
      return await new Promise((resolve, reject) => {
        const silence = `node ${node}, which its RM is connected to, did not answer; look at the transaction again`;
        timeout = setTimeout(() => reject(new Error(silence)), ANSWER_MS_MAX);
        this.waiting.set(id, resolve);
        this.send(node, { id, from: this.address, atMs: this.now(), body });
      });
    } finally {
      clearInterval(poll);
      clearTimeout(timeout);
      this.waiting.delete(id);
    }
  }

  private send(node: string, letter: Letter): void {
    this.post(`to/${keyOf(node)}/${letter.id}`, asciiJson(letter));
    void this.makeRound();
  }

  private async exchange(): Promise<void> {
    const posting = new Map(this.unposted);
    const letters = await this.board.exchange(posting, `to/${keyOf(this.address)}/`);
    for (const [name, json] of posting) if (this.unposted.get(name) === json) this.unposted.delete(name);
    for (const [name, json] of letters) {
      const letter = parseNote<Letter>(json);
      if (letter === undefined) continue;
      // The next round blanks it before it reads, so it is never read twice.
      this.post(name, '');
      this.open(letter);
    }
  }

  private open({ id, from, atMs, body }: Letter): void {
    if (from === undefined) this.waiting.get(id)?.(body);
    else if (atMs >= Math.max(this.startedAtMs, this.now() - REQUEST_LIFE_MS)) {
      void this.answer(body).then((answer) => this.send(from, { id, atMs: this.now(), body: answer }));
    }
  }
}
