import { causeOf } from '../../base/runtime.js';
import { type StoreContext, StoreRefusal } from '../../contract.js';
import type { IdSource } from '../../ids.js';
import { listed, type Session, SqlFailure } from '../flavour.js';
import { insertOutcomes } from '../outcomes.js';
import type { Schema } from '../schema/schema.js';
import type { Connection } from '../servers/connection.js';
import { Changes } from './changes.js';
import { Draft } from './draft.js';
import { load } from './load.js';
import { type Operation, weigh } from './operations.js';

const SILENCE_SECONDS = 3;
/** A very large operation needs longer between its trips. */
const WEIGHT_PER_SECOND = 2_000_000;
/** Longer than a frozen peer can hold a row. */
const LOCK_WAIT_MS = 4000;
/** Once that wait has run out, something else holds a row and may go on for long. Nothing waits for it for a while. */
const BRIEF_LOCK_WAIT_MS = 50;
const BRIEF_FOR_MS = 10_000;
const TRIES_TOGETHER = 3;
const TRIES_ALONE = 8;
const RETRY_MS = 4;

/**
 * One flush is one database transaction in two round trips: insert the new transactions, lock and read the others;
 * then write and commit. So an attempt whose fate is unknown holds a lock on every transaction that it may still
 * change, and its repeat waits for it and sees what it did.
 */
export class Flusher {
  private readonly holder: string;
  private briefUntilMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly schema: Schema,
    private readonly connection: Connection,
    private readonly ids: IdSource,
    private readonly context: StoreContext,
  ) {
    this.holder = `${ids.nextId()}`;
  }

  /** Halves a batch that the database turns down, until the operation at fault stands alone. */
  async execute(operations: readonly Operation[]): Promise<unknown[]> {
    const { clock, log } = this.context;
    const alone = operations.length === 1;
    for (let tries = 1; ; tries++) {
      try {
        return await this.connection.use((send) => this.transact(send, operations, alone && tries > 1));
      } catch (error) {
        const failure = this.connection.classify(error);
        if (failure === 'other') throw error;
        if (failure === 'lock-wait') this.briefUntilMs = clock.elapsed() + BRIEF_FOR_MS;
        const triesMax = { race: alone ? TRIES_ALONE : TRIES_TOGETHER, 'lock-wait': alone ? 3 : 1 }[failure as string];
        if (tries < (triesMax ?? 1)) {
          if (tries > 1) await new Promise<void>((go) => clock.after(Math.random() * RETRY_MS * tries, go));
          continue;
        }
        if (!alone) break;
        log.summarise('The database turned down an operation', { kind: operations[0]?.kind, cause: causeOf(error) });
        return [failure === 'bad-value' ? new StoreRefusal(`the database refused it: ${causeOf(error)}`) : error];
      }
    }
    const half = operations.length >> 1;
    return [...(await this.execute(operations.slice(0, half))), ...(await this.execute(operations.slice(half)))];
  }

  private async transact(
    send: Session['send'],
    operations: readonly Operation[],
    isRetryAlone: boolean,
  ): Promise<unknown[]> {
    const { schema, holder, context } = this;
    const { flavour } = schema;
    const weight = operations.reduce((sum, operation) => sum + weigh(operation), 0);
    const limits = {
      silenceSeconds: SILENCE_SECONDS + Math.floor(weight / WEIGHT_PER_SECOND),
      lockWaitMs: context.clock.elapsed() < this.briefUntilMs ? BRIEF_LOCK_WAIT_MS : LOCK_WAIT_MS,
    };
    const changes = new Changes(schema);
    const begun = operations.flatMap((operation) => (operation.kind === 'begin' ? operation.transaction : []));
    try {
      const opening = [...flavour.begin(limits), ...changes.insertTransactions(begun)];
      const draft = new Draft(schema, await load(schema, send, opening, operations), changes, holder);
      const results = operations.map((operation) => draft.apply(operation));
      // The duplicate key may be the branch's own: two spellings that the collation takes for one row.
      const merge = isRetryAlone && flavour.family === 'mysql' && changes.newLocks.size > 0;
      const writes = [
        ...changes.statements(holder, merge),
        ...insertOutcomes(schema, draft.outcomes, context.outcomeRetentionMs, this.ids),
      ];
      if (merge) await this.writeMerging(send, writes.splice(0), changes);
      await send([...writes, ...flavour.finish('COMMIT')]);
      return results;
    } catch (error) {
      if (this.connection.classify(error) !== 'other') await send(flavour.finish('ROLLBACK'));
      throw error;
    }
  }

  /** Inserts that pass over a duplicate lock it, so whose it is can be read afterwards. */
  private async writeMerging(send: Session['send'], writes: string[], { newLocks }: Changes): Promise<void> {
    const { lock, flavour } = this.schema;
    const [{ xid } = { xid: '' }] = newLocks.values();
    const check = listed(lock.select('xid', 'row_key'), Array.from(newLocks.keys(), flavour.quote), ')');
    const owners = (await send([...writes, ...check])).flat();
    if (owners.some(([owner]) => owner !== xid)) throw new SqlFailure('race', 'another transaction took a row first');
  }
}
