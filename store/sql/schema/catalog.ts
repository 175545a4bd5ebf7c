// Reads and checks the tables, creates those that are missing, and keeps up with what a DBA changes.

import { causeOf } from '../../base/runtime.js';
import { StoreOpenError } from '../../contract.js';
import { failureOf, SqlFailure } from '../failure.js';
import type { Flavour } from '../flavour.js';
import { askThrough, type Send } from '../statements.js';
import { bareNameOf, createTable, type TableRole } from '../tables.js';
import { problemOf } from './checks.js';
import type { Places } from './places.js';
import { LockTable, type Schema, Table } from './schema.js';

/** Only Java nodes and namingserver groups need these, so an account that cannot create them may do without. */
const OPTIONAL: readonly TableRole[] = ['jobLock', 'vgroup'];
const SEATA_ROLES: readonly TableRole[] = ['global', 'branch', 'lock'];

type Tables = Partial<Record<TableRole, Table>> & { lock?: LockTable };

export interface Inventory {
  readonly tables: Tables;
  /** Those that start-up would try to create. */
  readonly missing: readonly TableRole[];
}

const rolesOf = ({ names }: Places): TableRole[] => Object.keys(names) as TableRole[];
export const isRequired = (role: TableRole): boolean => !OPTIONAL.includes(role);

/** Changes nothing. Throws `StoreOpenError` if a table cannot be used. */
export async function takeInventory(
  send: Send,
  flavour: Flavour,
  places: Places,
  roles: readonly TableRole[] = rolesOf(places),
): Promise<Inventory> {
  const shapes = await flavour.describe(
    send,
    roles.map((role) => places.names[role]),
  );
  const tables: Tables = {};
  for (const [at, role] of roles.entries()) {
    const [name, shape] = [places.names[role], shapes[at]];
    if (shape === undefined) continue;
    const table = new (role === 'lock' ? LockTable : Table)(name, shape, flavour);
    const problem = problemOf(role, table, flavour.family === 'mysql');
    if (problem) throw new StoreOpenError(`The table ${name} ${problem}.`);
    Object.assign(tables, { [role]: table });
  }
  // Seata's job locks are of no use here. A new database gets them so that a Java TC can take it over.
  return { tables, missing: roles.filter((role) => !tables[role] && !(role === 'jobLock' && tables.global)) };
}

export function cannotCreate(cause: string, statements: readonly string[]): StoreOpenError {
  return new StoreOpenError(
    `Cannot create the missing tables (${cause}). Have an administrator run these statements, and grant this account ` +
      `SELECT, INSERT, UPDATE and DELETE on the tables:\n\n${statements.join(';\n')};`,
  );
}

export const creationOf = ({ family }: Flavour, { names }: Places, roles: readonly TableRole[]): string[] =>
  roles.flatMap((role) => createTable(family, role, names[role]));

async function createMissing(send: Send, flavour: Flavour, places: Places, found: Inventory): Promise<Tables> {
  let { tables, missing } = found;
  let cause = 'they are not visible to this account';
  // Twice, since one of two nodes that create a table at the same moment can get an error.
  for (let round = 0; round < 2 && missing.length > 0; round++) {
    for (const role of missing) {
      try {
        await send(creationOf(flavour, places, [role]));
      } catch (error) {
        cause = causeOf(error);
      }
    }
    ({ tables, missing } = await takeInventory(send, flavour, places));
    if (!missing.some(isRequired)) break;
  }
  if (missing.some(isRequired)) throw cannotCreate(cause, creationOf(flavour, places, missing));
  return tables;
}

async function findNeighbours(send: Send, flavour: Flavour, { names, ownPrefix }: Places): Promise<Table[]> {
  const lockPrefix = names.lock.slice(0, -bareNameOf(names.lock).length);
  const found = await flavour.globalTablesIn(askThrough(send), [ownPrefix, lockPrefix]);
  const others = found.filter((name) => name.toLowerCase() !== names.global.toLowerCase());
  const shapes = others.length > 0 ? await flavour.describe(send, others) : [];
  return others.flatMap((name, at) => (shapes[at] ? new Table(name, shapes[at], flavour) : []));
}

export class Catalog {
  /** Why a table is unfit now, if one is. */
  problem: string | undefined;
  private refreshing: { readonly done: Promise<void>; readonly isThorough: boolean } | undefined;

  private constructor(
    /** The tables when they were last fit. */
    public lastFit: Schema,
    readonly hasCreated: boolean,
    private readonly places: Places,
    private readonly send: Send,
  ) {}

  static async open(send: Send, flavour: Flavour, places: Places): Promise<Catalog> {
    const found = await takeInventory(send, flavour, places);
    const tables = await createMissing(send, flavour, places, found);
    const neighbours = await findNeighbours(send, flavour, places);
    return new Catalog({ ...tables, neighbours, flavour } as Schema, found.missing.some(isRequired), places, send);
  }

  /** Throws while a table is unfit, so that nothing is acknowledged on it. */
  get schema(): Schema {
    if (this.problem !== undefined) throw new SqlFailure('outage', this.problem);
    return this.lastFit;
  }

  /** Reads the tables again: all of them, or only Seata's, which are the ones that DBAs change. */
  refresh(which: 'all' | 'seata'): Promise<void> {
    const { refreshing } = this;
    const isThorough = which === 'all' || this.problem !== undefined;
    if (refreshing)
      return refreshing.isThorough || !isThorough ? refreshing.done : refreshing.done.then(() => this.refresh(which));
    const done = this.reread(isThorough).finally(() => {
      this.refreshing = undefined;
    });
    this.refreshing = { done, isThorough };
    return done;
  }

  /** Runs `work` once more if it failed because a table had changed. */
  async withSchema<Result>(work: (schema: Schema) => Promise<Result>): Promise<Result> {
    try {
      return await work(this.schema);
    } catch (error) {
      if (failureOf(error) !== 'schema' && failureOf(error) !== 'misfit') throw error;
      await this.refresh('all');
      return work(this.schema);
    }
  }

  private async reread(isThorough: boolean): Promise<void> {
    const { send, places } = this;
    const { flavour } = this.lastFit;
    try {
      const { tables, missing } = await takeInventory(send, flavour, places, isThorough ? undefined : SEATA_ROLES);
      const gone = missing.find(isRequired);
      if (gone) throw new StoreOpenError(`The table ${places.names[gone]} is gone, or hidden from this account.`);
      const neighbours = isThorough ? await findNeighbours(send, flavour, places) : this.lastFit.neighbours;
      this.lastFit = { ...this.lastFit, ...tables, neighbours } as Schema;
      this.problem = undefined;
    } catch (error) {
      if (!(error instanceof StoreOpenError)) throw error;
      this.problem = error.message;
    }
  }
}
