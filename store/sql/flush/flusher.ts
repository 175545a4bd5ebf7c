import { assert } from '../../base/assert.js';
import type { Moved, StoreContext } from '../../contract.js';
import type { IdSource } from '../../ids.js';
import { failureOf, SqlFailure } from '../failure.js';
import type { Session } from '../flavour.js';
import { fillImages, type Image, lockOf, newImage, selectDetails, selectSlots, snapshotOf } from '../images.js';
import type { Schema } from '../schema/schema.js';
import { listed, sendGroups } from '../statements.js';
import { Changes } from './changes.js';
import { Draft } from './draft.js';
import { Expectations } from './expectations.js';
import { Guess } from './guess.js';
import { type Loading, load, selectLocks } from './load.js';
import { type Operation, onlyReads, weigh } from './operations.js';
import type { View } from './view.js';
import { insertTransactions, writesOf } from './writes.js';

/** A very large operation needs longer between its round trips. */
const WEIGHT_PER_SECOND = 2_000_000;
/** Far longer than a network or a proxy holds bytes back. */
const FENCE_MS = 24 * 3600 * 1000;
/** A wrong guess costs two round trips and a right one saves one. While too many are wrong, few are made. */
const TRUST = { max: 8, min: -8, right: 1, wrong: -2, unused: 1 / 8 };

/** The result of an operation that was left out, because somebody else holds its transaction. */
export const BUSY = Symbol('busy');

export interface Attempt {
  /** False once an earlier attempt at these operations has failed, or has an unknown result. */
  readonly mayGuess: boolean;
  /** For one operation that keeps meeting a duplicate key, which may be its own row in another spelling. */
  readonly merges: boolean;
}

/**
 * Makes one attempt at a batch, in one of three ways:
 * - reading only: plain SELECTs, in one round trip;
 * - by a guess: guards, writes and COMMIT, in one round trip;
 * - carefully: lock and read, then write and commit, in two. It is what a wrong guess falls back to.
 *
 * Both kinds of writing hold the `global_table` row of every transaction that they may change. So the repeat of an
 * attempt whose result is unknown either waits for it and sees what it did, or has fenced it off before it got there.
 */
export class Flusher {
  readonly expectations: Expectations;
  private readonly holder: string;
  private guesses = 0;
  private trust = TRUST.max;
  /** The names of guesses that may still be on their way. There is at most one for each lane. */
  private readonly lost = new Set<string>();

  constructor(
    private readonly ids: IdSource,
    private readonly context: StoreContext,
  ) {
    this.holder = `${ids.nextId()}`;
    this.expectations = new Expectations(context.clock);
  }

  /** Resolves with one result for each operation; an `Error` rejects that operation alone. */
  async flush(
    schema: Schema,
    session: Session,
    operations: readonly Operation[],
    attempt: Attempt,
  ): Promise<unknown[]> {
    if (this.lost.size > 0) await this.fence(schema, session);
    if (operations.every(onlyReads)) return this.read(schema, session, operations);
    const isTrusted = this.trust >= 0 || operations.every(({ kind }) => kind === 'begin');
    const guess = attempt.mayGuess && isTrusted ? Guess.of(schema, this.expectations, operations) : undefined;
    if (!isTrusted) this.trust += TRUST.unused;
    const results = guess && (await this.tryGuess(schema, session, operations, guess));
    return results ?? this.writeCarefully(schema, session, operations, attempt.merges);
  }

  /** A guess carries its COMMIT, so one that arrived late could undo newer work. Its guard looks for this row. */
  private async fence({ lease, flavour }: Schema, { send }: Session): Promise<void> {
    const names = [...this.lost];
    const rows = names.map((name) => `('${name}',${this.holder},${flavour.epochMs}+${FENCE_MS})`);
    const inserts = listed(lease.insert('xid,holder,expires_ms'), rows, flavour.onDuplicate('xid'));
    await send([`SELECT ${flavour.failIfReadOnly}`, ...inserts]);
    for (const name of names) this.lost.delete(name);
  }

  private async read(schema: Schema, session: Session, operations: readonly Operation[]): Promise<unknown[]> {
    // A transaction is in three tables, and must not be seen half removed.
    const isSpread = operations.some(({ kind }) => kind === 'read');
    const how = {
      opening: isSpread ? schema.flavour.snapshot : [],
      closing: isSpread ? ['COMMIT'] : [],
      isLocking: false,
    };
    const view = await this.orRollBack(session, 0, this.load(schema, session, operations, how));
    const changes = new Changes();
    const results = this.evaluate(schema, view, changes, operations);
    this.expectations.learn(view, changes);
    return results;
  }

  /** Resolves with nothing if the guess was wrong, and has left no trace. */
  private async tryGuess(
    schema: Schema,
    session: Session,
    operations: readonly Operation[],
    guess: Guess,
  ): Promise<unknown[] | undefined> {
    const changes = new Changes();
    const name = `fence:${this.holder}.${++this.guesses}`;
    const xids = [...guess.view.images.keys()];
    let results: unknown[] | undefined;
    try {
      const expected = this.evaluate(schema, guess.view, changes, operations);
      if (!guess.covers(expected, changes)) return undefined;
      const extraSeconds = extraSecondsFor(operations);
      await this.orRollBack(
        session,
        extraSeconds,
        this.commitGuess(schema, session, guess, changes, name, extraSeconds),
      );
      results = operations.map((operation, at) =>
        operation.kind === 'move'
          ? { ...(expected[at] as Moved), transaction: snapshotOf(guess.view.images.get(operation.xid) as Image) }
          : expected[at],
      );
      this.trust = Math.min(this.trust + TRUST.right, TRUST.max);
      this.expectations.learn(guess.view, changes);
      return results;
    } catch (error) {
      const failure = failureOf(error);
      if (failure === 'outage') this.lost.add(name);
      if (failure !== 'stale' && failure !== 'race') throw error;
      this.trust = Math.max(this.trust + TRUST.wrong, TRUST.min);
      return undefined;
    } finally {
      if (results === undefined) for (const xid of xids) this.expectations.doubt(xid);
    }
  }

  private async commitGuess(
    schema: Schema,
    session: Session,
    guess: Guess,
    changes: Changes,
    name: string,
    extraSeconds: number,
  ): Promise<void> {
    const { flavour, lease } = schema;
    const inserts = insertTransactions(schema, guess.begun, false);
    const writes = this.writesOf(schema, session, guess.view, changes, false);
    const objections = [`EXISTS (SELECT 1 FROM ${lease.name} WHERE xid = '${name}')`, ...guess.objections(changes)];
    const moved = [...changes.moved];
    const xidsOf = (images: readonly Image[]): string[] => images.map(({ xid }) => flavour.quote(xid));
    const [, server = [], , slots = [], details = []] = await sendGroups(session.send, [
      [...session.begin(extraSeconds), ...guess.lockingGuards(session), ...inserts],
      // A statement of its own, so that it sees all that was committed before the rows were locked.
      [`SELECT ${flavour.nowMicros}, ${flavour.failIfReadOnly}, ${flavour.failIf(objections.join(' OR '))} AS guard`],
      writes,
      selectSlots(schema, xidsOf(moved), true),
      selectDetails(schema, xidsOf(moved.filter(({ hasDetails }) => hasDetails)), true),
      session.finish('COMMIT', extraSeconds),
    ]);
    this.expectations.noteTime(Number(server[0]?.[0]));
    fillImages(moved, slots, details);
    for (const image of changes.released) image.mayHoldRows = false;
  }

  private writeCarefully(
    schema: Schema,
    session: Session,
    operations: readonly Operation[],
    merges: boolean,
  ): Promise<unknown[]> {
    const extraSeconds = extraSecondsFor(operations);
    const transact = async (): Promise<unknown[]> => {
      const begun = operations.flatMap((operation) =>
        operation.kind === 'begin' ? newImage(operation.transaction) : [],
      );
      const opening = [...session.begin(extraSeconds), ...insertTransactions(schema, begun, true)];
      const view = await this.load(schema, session, operations, { opening, closing: [], isLocking: true });
      const changes = new Changes();
      const results = this.evaluate(schema, view, changes, operations);
      const writes = this.writesOf(schema, session, view, changes, merges);
      if (merges && changes.newLocks.size > 0) await writeMerging(schema, session, writes.splice(0), changes);
      await session.send([...writes, ...session.finish('COMMIT', extraSeconds)]);
      this.expectations.learn(view, changes);
      return results;
    };
    return this.orRollBack(session, extraSeconds, transact());
  }

  private async load(
    schema: Schema,
    session: Session,
    operations: readonly Operation[],
    how: Omit<Loading, 'earlier'>,
  ): Promise<View> {
    const view = await load(schema, session, operations, {
      ...how,
      earlier: (xid) => this.expectations.of(xid)?.image,
    });
    this.expectations.noteTime(view.nowMicros);
    return view;
  }

  private evaluate(schema: Schema, view: View, changes: Changes, operations: readonly Operation[]): unknown[] {
    const draft = new Draft(schema, view, changes, this.holder);
    const isBusy = ({ xid }: Operation): boolean => xid !== undefined && view.busy.has(xid);
    return operations.map((operation) => (view.busy.size > 0 && isBusy(operation) ? BUSY : draft.apply(operation)));
  }

  private writesOf(schema: Schema, { server }: Session, view: View, changes: Changes, merges: boolean): string[] {
    const { holder, ids } = this;
    const { outcomeRetentionMs } = this.context;
    return writesOf(schema, view, changes, {
      holder,
      ids,
      outcomeRetentionMs,
      isMultiPrimary: server.isMultiPrimary,
      merges,
    });
  }

  /** After an outage the connection is dropped, which rolls back too. */
  private async orRollBack<Result>(session: Session, extraSeconds: number, work: Promise<Result>): Promise<Result> {
    try {
      return await work;
    } catch (error) {
      if (failureOf(error) !== 'outage') await session.send(session.finish('ROLLBACK', extraSeconds));
      throw error;
    }
  }
}

const extraSecondsFor = (operations: readonly Operation[]): number =>
  Math.floor(operations.reduce((sum, operation) => sum + weigh(operation), 0) / WEIGHT_PER_SECOND);

/** The inserts pass over duplicates, so every row must then be shown to be covered by a lock of this transaction. */
async function writeMerging(schema: Schema, { send }: Session, writes: string[], { newLocks }: Changes): Promise<void> {
  const owners = new Set(Array.from(newLocks.values(), ({ lock }) => lock.xid));
  assert(owners.size === 1, 'only a flush of one operation merges');
  const found = (await send([...writes, ...selectLocks(schema, [...newLocks.keys()])])).flat().map(lockOf);
  const exact = new Set(found.map(({ row }) => schema.lock.identityOf(row.key)));
  const merged = [...newLocks.keys()].filter((identity) => !exact.has(identity));
  const covering = await send(merged.flatMap((identity) => selectLocks(schema, [identity])));
  if (found.some(({ xid }) => !owners.has(xid))) throw new SqlFailure('race', 'another transaction took a row first');
  if (covering.some((rows) => rows.length === 0)) {
    throw new SqlFailure('race', `a unique index of ${schema.lock.name} takes a row for another`);
  }
}
