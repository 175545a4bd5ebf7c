import { randomBytes } from 'node:crypto';
import { Batcher } from '../batcher.js';
import { type StoreContext, StoreRefusal } from '../contract.js';
import type { Link } from './link.js';
import { loadScript } from './scripts.js';

/** Redis serves nobody else during a flush, so these keep one to some tens of milliseconds. */
const OPERATIONS_MAX = 1000;
const CHARS_MAX = 256 * 1024;

/** The name of a Lua operation, and its arguments. Numbers that Redis stores go as text: Lua is slow to print them. */
export type Operation = readonly [name: string, ...values: (string | number | boolean | readonly string[])[]];

function weigh(operation: Operation): number {
  let chars = 0;
  for (const value of operation) {
    if (typeof value === 'string') chars += value.length;
    // A row costs Redis far more than its text.
    else if (typeof value === 'object') chars += value.length * 32;
  }
  return chars;
}

function errorOf(cause: string): Error {
  if (cause.startsWith('REFUSED ')) return new StoreRefusal(cause.slice('REFUSED '.length));
  if (cause.includes('WRONGTYPE')) return new StoreRefusal("a key in Redis does not have the type that Seata's has");
  return new Error(cause);
}

/** Sends operations to Redis in the order of the calls, all that are waiting in one call of one script. */
export class Flusher {
  /** Names this run of this node, in leases and in the count of its flushes. */
  private readonly session = randomBytes(9).toString('base64url');
  private readonly script = loadScript('flush');
  private readonly batcher: Batcher<Operation>;
  private sequence = 0;
  private isRepeat = false;

  constructor(
    private readonly link: Link,
    readonly replicas: number,
    private readonly context: StoreContext,
  ) {
    const execute = (operations: readonly Operation[]): Promise<unknown[]> => this.flush(operations);
    this.batcher = new Batcher({ operationsMax: OPERATIONS_MAX, weightMax: CHARS_MAX, weigh, execute }, context);
  }

  submit<Result>(operation: Operation): Promise<Result> {
    return this.batcher.submit(operation);
  }

  drain(): Promise<void> {
    return this.batcher.drain();
  }

  private async flush(operations: readonly Operation[]): Promise<unknown[]> {
    const { log, outcomeRetentionMs } = this.context;
    const request = [this.session, `${++this.sequence}`, this.isRepeat, `${outcomeRetentionMs}`, operations];
    this.isRepeat = true;
    const results = await this.link.run<{ error?: string }[]>(this.script, request, this.replicas);
    this.isRepeat = false;
    return results.map((result, at) => {
      if (typeof result !== 'object' || result.error === undefined) return result;
      const [operation, subject] = operations[at] as Operation;
      log.summarise('Redis turned an operation down', { operation, subject: `${subject}`, cause: result.error });
      return errorOf(result.error);
    });
  }
}
