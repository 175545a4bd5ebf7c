// A node's side of lua/recovery.lua: it notices that Redis has lost flushes which it acknowledged, and hands them in.

import { randomBytes } from 'node:crypto';
import type { Redis } from 'ioredis';
import { GlobalStatus } from '../../codec/enums.js';
import type { StoreContext } from '../contract.js';
import { Journal } from './journal.js';
import { type Link, listOf } from './link.js';
import type { Operation } from './operation.js';
import type { FoundReply } from './replies.js';
import { loadScript } from './scripts.js';
import { identityOf } from './server-facts.js';

const POLL_MS = 25;
const CHARS_PER_CALL = 512 * 1024;
/** How long Redis keeps the fence of a node that has gone silent. */
const RUN_KEPT_MS = 86_400_000;

type RollReply =
  | { readonly state: 'behind'; readonly fence: number; readonly nowMs: number }
  | {
      readonly state: 'waiting' | 'restoring' | 'ready';
      /** Runs that are no longer waited for. */
      readonly silent: readonly string[];
      readonly problems: readonly { xid: string; problem: string }[];
    };

/** What does an operation's work again, given its result. Nothing if it changed nothing. */
type Redo = (operation: Operation, result: never) => readonly unknown[] | false;

const always: Redo = (operation) => operation;
const ifApplied: Redo = (operation, result: unknown) =>
  (result === true || result === 'reported' || result === 'rows-left') && operation;

/** Whoever made the decision, this node may have passed it on to RMs. */
const ifDecided: Redo = ([, xid, id, from, , rowsAction], found: FoundReply) => {
  if (typeof found === 'number') return false;
  const [[, status], , moved] = found;
  return status !== `${GlobalStatus.Begin}` && ['decided', xid, id, found, ...(moved ? [from, rowsAction] : [])];
};

const REDOS = new Map<string, Redo>([
  ['begin', ifApplied],
  ['addBranch', ifApplied],
  ['takePart', (operation, result: { kind?: string }) => result.kind === 'taken' && operation],
  ['returnPart', always],
  ['addBranchOfParts', ifApplied],
  ['reportBranch', ifApplied],
  ['move', ifDecided],
  ['read', ifDecided],
  ['finishBranch', always],
  ['finish', ifApplied],
  ['unlock', ifApplied],
  ['setGroup', always],
]);

interface LostFlush {
  readonly position: string;
  readonly fence: number;
  readonly json: string;
}

export class Recovery {
  /** Names this node from its start to its end, in its fence and its leases. */
  readonly run: string;
  /** The number of the last operation that Redis has acknowledged. */
  acknowledged = 0;
  /** The ids below `end` are taken. That is restored after any loss, however long ago they were reserved. */
  reservedIds: { readonly worker: number; readonly end: number } | undefined;
  private numbered = 0;
  private lastPosition = '0';
  private connection: Redis | undefined;
  private readonly address: string;
  private readonly journal = new Journal();
  private readonly script = loadScript('recovery');

  constructor(
    private readonly link: Link,
    private readonly context: StoreContext,
  ) {
    this.address = `${context.self.host}:${context.self.port}/`;
    this.run = this.address + randomBytes(9).toString('base64url');
  }

  /** Returns the first of `count` new operation numbers. */
  number(count: number): number {
    this.numbered += count;
    return this.numbered - count + 1;
  }

  acknowledge(fence: number, position: string): void {
    this.acknowledged = fence;
    this.lastPosition = position;
  }

  /** Keeps the flush that was acknowledged last, if anything in it would have to be restored. */
  keep(operations: readonly Operation[], requestJson: string, replyJson: string): void {
    if (operations.some(([name]) => REDOS.has(name))) this.journal.add(this.acknowledged, requestJson, replyJson);
  }

  /**
   * Resolves with a connection to a master that has all that this node was acknowledged, and all that its peers could
   * restore. No flush that was sent before can be applied afterwards.
   */
  async rejoin(isClosing: () => boolean): Promise<Redis> {
    const { clock, log, outcomeRetentionMs } = this.context;
    const { redis, facts } = await this.link.examine();
    // A server that does not say who it is may be another one on any new connection.
    const isReconnect = this.connection !== undefined && redis !== this.connection;
    let server = identityOf(facts) ?? (isReconnect && `${this.run}/${this.numbered}`);
    for (;;) {
      const { run, address, acknowledged } = this;
      const fence = this.number(1);
      const limits = { runKeptMs: RUN_KEPT_MS, retentionMs: `${outcomeRetentionMs}` };
      const reply = await this.ask<RollReply>(redis, 'answerRoll', {
        run,
        address,
        acknowledged,
        fence,
        server,
        ...limits,
      });
      this.connection = redis;
      server = false;
      if (reply.state === 'behind') {
        await this.handIn(redis, reply.fence, reply.nowMs);
        continue;
      }
      this.acknowledged = fence;
      for (const node of listOf(reply.silent)) {
        log.warn('Redis has restarted or failed over, and a node is not there to check that its work is whole', {
          node,
        });
      }
      this.report(listOf(reply.problems));
      if (reply.state === 'ready') return redis;
      if (isClosing()) throw new Error('the store is closed');
      if (reply.state === 'waiting') await new Promise<void>((go) => clock.after(POLL_MS, go));
    }
  }

  /** Spares the other nodes waiting for this one after a later failover. */
  async leave(redis: Redis): Promise<void> {
    await this.ask(redis, 'leave', this.run);
  }

  private async ask<Reply>(redis: Redis, name: string, argument: unknown): Promise<Reply> {
    return JSON.parse(await this.link.send(redis, this.script, JSON.stringify([name, argument])));
  }

  private *lostAfter(fence: number): Generator<LostFlush, undefined> {
    for (const { position, operations, results, fence: last } of this.journal.after(fence)) {
      const redos = results.flatMap((result, at) => {
        const operation = operations[at] as Operation;
        const redo = !(result as { error?: string }).error && REDOS.get(operation[0])?.(operation, result as never);
        return redo ? [redo] : [];
      });
      if (redos.length > 0) yield { position, fence: last, json: JSON.stringify({ position, operations: redos }) };
    }
  }

  private async handIn(redis: Redis, fence: number, nowMs: number): Promise<void> {
    const { run, reservedIds, context } = this;
    // After so long away, the fence has been cleared out and not lost, and the journal is stale.
    const hasLost = fence > 0 || nowMs - Number(this.lastPosition) / 1000 <= RUN_KEPT_MS;
    const isIncomplete = hasLost && this.journal.droppedThrough > fence;
    if (isIncomplete || (hasLost && !this.lostAfter(fence).next().done)) {
      context.onAlarm('Redis went back in time and lost acknowledged work. This node restores what it remembers', {
        isComplete: !isIncomplete,
        remedy: 'set appendonly yes and appendfsync always in Redis, and verdict.store.redis.replicas',
      });
    } else if (hasLost) {
      context.log.warn('Redis went back in time. It lost no work of this node, but may have lost that of others');
    }

    let [flushes, chars] = [[] as LostFlush[], 0];
    if (reservedIds) {
      const operations = [['reserveIds', `${reservedIds.worker}`, reservedIds.end, 0]];
      flushes.push({ position: '0', fence, json: JSON.stringify({ operations }) });
    }
    for (const flush of hasLost ? this.lostAfter(fence) : []) {
      flushes.push(flush);
      chars += flush.json.length;
      if (chars < CHARS_PER_CALL) continue;
      await this.ask(redis, 'handIn', { run, hasLost, isIncomplete, flushes, fence: flush.fence });
      [flushes, chars] = [[], 0];
    }
    await this.ask(redis, 'handIn', { run, hasLost, isIncomplete, flushes, fence: this.acknowledged });
  }

  private report(problems: readonly { xid: string; problem: string }[]): void {
    const { log, onAlarm } = this.context;
    for (const fields of problems) log.error('A transaction needs an operator, because Redis lost work', fields);
    if (problems.length === 0) return;
    onAlarm('Some of the work that Redis lost could not be restored', { transactions: problems.length });
  }
}
