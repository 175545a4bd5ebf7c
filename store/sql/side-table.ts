// A table of ours that transactions do not need, such as the history. It stands beside Seata's, on its own connection.

import { causeOf, systemClock } from '../base/runtime.js';
import { StoreOpenError } from '../contract.js';
import { Database, type SqlOptions } from './database.js';
import type { Flavour } from './flavour.js';
import { jsonFor } from './schema/fitting.js';
import type { Column, TableShape } from './schema/shape.js';
import type { Connection } from './servers/connection.js';
import { trialsOn } from './servers/rights.js';
import type { Ask, Rows } from './statements.js';
import { createStatements, type Layout } from './tables.js';

export interface SideLayout extends Layout {
  readonly name: string;
}

export interface SideTable extends Pick<Flavour, 'family' | 'quote' | 'onDuplicate' | 'deleteSome' | 'epochMs'> {
  /** Ready for use in a statement. */
  readonly name: string;
  /** One statement, in a transaction of its own. */
  readonly ask: Ask;
  /** Several statements in as few round trips as their size allows. They need not be atomic. */
  run(statements: readonly string[]): Promise<Rows[]>;
  /** JSON, not yet quoted, that the text column `column` can hold whatever the value and the database's encoding. */
  json(column: string, value: unknown): string;
  close(): void;
}

interface Found {
  readonly connection: Connection;
  readonly name: string;
  readonly shape: TableShape | undefined;
  /** The statements that create it. */
  readonly creation: readonly string[];
}

async function find(database: Database, layout: SideLayout): Promise<Found> {
  const { flavour, servers } = database;
  const connection = database.connection('query');
  const name = (await servers.choice()).places.ownPrefix + layout.name;
  const [shape] = await flavour.describe(connection.run, [name]);
  return { connection, name, shape, creation: createStatements(flavour.family, layout, name, true) };
}

const cannotCreate = ({ name, creation }: Found, cause: string): string =>
  `Cannot create ${name} (${cause}). Have an administrator run these statements, and grant this account SELECT, ` +
  `INSERT, UPDATE and DELETE on the table:\n\n${creation.join(';\n')};`;

/** Finds or creates the table. If it cannot, rejects with a `StoreOpenError` that holds the statements for a DBA. */
export async function openSideTable(options: SqlOptions, layout: SideLayout): Promise<SideTable> {
  const database = await Database.of(options, systemClock);
  const { family, quote, onDuplicate, deleteSome, epochMs, describe } = database.flavour;
  try {
    const found = await find(database, layout);
    const { name, connection } = found;
    const { ask, run } = connection;
    // Another node may be creating it at this moment, so what counts is whether it is there afterwards.
    const failure = found.shape ? undefined : await run(found.creation).then(() => undefined, causeOf);
    const shape = found.shape ?? (await describe(run, [name]))[0];
    if (shape === undefined)
      throw new StoreOpenError(cannotCreate(found, failure ?? 'it is not visible to this account'));
    return {
      ...{ name, family, quote, onDuplicate, deleteSome, epochMs, ask, run },
      json: (column, value) => jsonFor(shape.columns.get(column) as Column, value),
      close: () => database.close(),
    };
  } catch (error) {
    database.close();
    throw database.explain(error);
  }
}

/** Changes nothing. Resolves with why the table could not be created or written to, if it could not. */
export async function checkSideTable(options: SqlOptions, layout: SideLayout): Promise<string | undefined> {
  const database = await Database.of(options, systemClock);
  try {
    const found = await find(database, layout);
    const { name, shape, connection } = found;
    if (shape) {
      const trials = trialsOn({ name, shape }, [...shape.columns.keys()].at(-1) as string);
      return await connection.run(trials).then(() => undefined, causeOf);
    }
    const cause = await database.flavour.whyNotCreatable(connection.ask, name);
    return cause && cannotCreate(found, cause);
  } catch (error) {
    return database.explain(error).message;
  } finally {
    database.close();
  }
}
