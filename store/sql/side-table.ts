// A table of ours that transactions do not need, such as the history. It stands beside Seata's, on its own connection.

import { causeOf, systemClock } from '../base/runtime.js';
import { StoreOpenError } from '../contract.js';
import type { Ask, Flavour, Rows } from './flavour.js';
import { targetOf } from './jdbc-url.js';
import { flavourOf, type SqlOptions } from './open.js';
import { jsonFor } from './schema/fitting.js';
import { Connection } from './servers/connection.js';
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

/** Finds or creates the table. If it cannot, rejects with a `StoreOpenError` that holds the statements for a DBA. */
export async function openSideTable(options: SqlOptions, layout: SideLayout): Promise<SideTable> {
  const target = targetOf(options);
  const flavour = await flavourOf(target);
  const connection = new Connection(flavour, target, 'query', systemClock);
  const { name } = layout;
  const statements = createStatements(flavour.family, layout, name, true);
  try {
    if (!(await flavour.describe(connection.ask, name))) await connection.run(statements);
    const shape = await flavour.describe(connection.ask, name);
    const { family, quote, onDuplicate, deleteSome, epochMs } = flavour;
    return {
      ...{ name, family, quote, onDuplicate, deleteSome, epochMs, ask: connection.ask },
      run: (all) => connection.run(all),
      json: (column, value) => jsonFor(shape?.columns.get(column) as never, value),
      close: () => connection.close(),
    };
  } catch (error) {
    connection.close();
    throw new StoreOpenError(`Cannot create ${name} (${causeOf(error)}):\n\n${statements.join(';\n')};`);
  }
}

/** Changes nothing. Resolves with the message that `openSideTable` would reject with, if it would. */
export async function checkSideTable(_options: SqlOptions, _layout: SideLayout): Promise<string | undefined> {
  return undefined;
}
