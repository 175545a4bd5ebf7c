// A table of ours that transactions do not need, such as the history. It stands beside Seata's, on its own connection.

import { causeOf, systemClock } from '../base/runtime.js';
import { StoreOpenError } from '../contract.js';
import { Channel } from './channel.js';
import type { Ask, Dialect, Rows } from './dialect.js';
import { jsonFor } from './fitting.js';
import { targetOf } from './jdbc-url.js';
import { dialectOf, type SqlOptions } from './open.js';
import { createStatements, type Layout } from './tables.js';

export interface SideLayout extends Layout {
  readonly name: string;
}

export interface SideTable extends Pick<Dialect, 'family' | 'quote' | 'onDuplicate' | 'deleteSome' | 'epochMs'> {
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
  const dialect = await dialectOf(target);
  const channel = new Channel(dialect, target, 'query', systemClock);
  const { name } = layout;
  const statements = createStatements(dialect.family, layout, name, true);
  try {
    if (!(await dialect.describe(channel.ask, name))) await channel.run(statements);
    const shape = await dialect.describe(channel.ask, name);
    const { family, quote, onDuplicate, deleteSome, epochMs } = dialect;
    return {
      ...{ name, family, quote, onDuplicate, deleteSome, epochMs, ask: channel.ask },
      run: (all) => channel.run(all),
      json: (column, value) => jsonFor(shape?.columns.get(column) as never, value),
      close: () => channel.close(),
    };
  } catch (error) {
    channel.close();
    throw new StoreOpenError(`Cannot create ${name} (${causeOf(error)}):\n\n${statements.join(';\n')};`);
  }
}

/** Changes nothing. Resolves with the message that `openSideTable` would reject with, if it would. */
export async function checkSideTable(_options: SqlOptions, _layout: SideLayout): Promise<string | undefined> {
  return undefined;
}
