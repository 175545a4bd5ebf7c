// The tables as this database really has them.

import { causeOf } from '../../base/runtime.js';
import { StoreOpenError } from '../../contract.js';
import type { Ask, Column, Flavour, TableShape } from '../flavour.js';
import { columnNamesOf, createTable, type SeataTableNames, type TableRole, VERDICT_TABLES } from '../tables.js';

const TABLE_NAME = /^([A-Za-z_][\w$]*\.)?[A-Za-z_][\w$]*$/;
/** Races are settled by these. */
const KEYS: Partial<Record<TableRole, string>> = { global: 'xid', branch: 'branch_id', lock: 'row_key' };
/** Only Java nodes and namingserver groups need these, so an account that cannot create them may do without. */
const OPTIONAL: readonly TableRole[] = ['jobLock', 'vgroup'];
/** Room for the mark that ends a value which was cut, and for the digest of a row key. */
const WIDTH_MIN = 16;
const ROW_KEY_WIDTH_MIN = 64;
const CUT_COLUMNS = /^(application_|transaction_(name|service)|resource_id|client_id|table_name|pk)/;

export class Table {
  constructor(
    readonly name: string,
    readonly shape: TableShape,
    private readonly flavour: Flavour,
  ) {}

  column(name: string): Column {
    return this.shape.columns.get(name) as Column;
  }

  by(column: string): string {
    return this.flavour.through(this.name, this.shape.indexes.get(column));
  }

  /** The start of a statement, up to its list of values. */
  select(columns: string, key: string): string {
    return `SELECT ${columns} FROM ${this.by(key)} WHERE ${key} IN (`;
  }

  update(changes: string, key: string): string {
    return `UPDATE ${this.by(key)} SET ${changes} WHERE ${key} IN (`;
  }

  delete(key: string): string {
    return `${this.flavour.deleteFrom(this.name, this.shape.indexes.get(key))} WHERE ${key} IN (`;
  }

  insert(columns: string): string {
    return `INSERT INTO ${this.name} (${columns}) VALUES `;
  }
}

export type Schema = Readonly<Record<Exclude<TableRole, 'jobLock' | 'vgroup'>, Table>> & {
  readonly vgroup?: Table;
  readonly flavour: Flavour;
};

export interface Survey {
  readonly tables: Partial<Record<TableRole, Table>>;
  readonly missing: readonly { readonly role: TableRole; readonly name: string }[];
}

/** From release 1.5.0. */
export const hasLockStatus = ({ lock }: Schema): boolean => lock.shape.columns.has('status');

function problemOf(role: TableRole, { columns, unique, transactional }: TableShape): string | undefined {
  if (role === 'jobLock') return undefined;
  const absent = columnNamesOf(role).filter((name) => !columns.has(name) && `${role}.${name}` !== 'lock.status');
  if (absent.length > 0) return `has no column ${absent.join(', ')}. Bring it up to Seata's layout of 1.4.2 or later`;
  const key = KEYS[role];
  if (key !== undefined && !unique.has(key)) return `needs its primary key on ${key}. Add it`;
  if (!transactional) return 'would not survive a crash intact. Use InnoDB, or a logged table';
  for (const [name, { width }] of columns) {
    const least = name === 'row_key' ? ROW_KEY_WIDTH_MIN : CUT_COLUMNS.test(name) ? WIDTH_MIN : 0;
    if (width < least) return `has a column ${name} of only ${width} characters. Widen it to ${least} or more`;
  }
  return undefined;
}

/** Changes nothing. */
export async function surveyTables(ask: Ask, flavour: Flavour, names: SeataTableNames): Promise<Survey> {
  const tables: Survey['tables'] = {};
  const missing: Survey['missing'][number][] = [];
  for (const [role, name] of Object.entries({ ...names, ...VERDICT_TABLES }) as [TableRole, string][]) {
    if (!TABLE_NAME.test(name)) {
      throw new StoreOpenError(
        `${JSON.stringify(name)} cannot name a table. Use letters, digits and _, without quotes.`,
      );
    }
    const shape = await flavour.describe(ask, name);
    const problem = shape && problemOf(role, shape);
    if (problem) throw new StoreOpenError(`The table ${name} ${problem}.`);
    if (shape) tables[role] = new Table(name, shape, flavour);
    else missing.push({ role, name });
  }
  return { tables, missing };
}

export async function prepareSchema(ask: Ask, flavour: Flavour, names: SeataTableNames): Promise<Schema> {
  let survey = await surveyTables(ask, flavour, names);
  let cause = 'they are not visible to this account';
  // Twice, since one of two nodes that create a table at the same moment can get an error.
  for (let round = 0; round < 2 && survey.missing.length > 0; round++) {
    for (const { role, name } of survey.missing) {
      // Seata's job locks are of no use here. A new database gets them so that a Java TC can take it over.
      if (role === 'jobLock' && survey.tables.global) continue;
      try {
        for (const statement of createTable(flavour.family, role, name)) await ask(statement);
      } catch (error) {
        cause = causeOf(error);
      }
    }
    survey = await surveyTables(ask, flavour, names);
    if (survey.missing.every(({ role }) => OPTIONAL.includes(role))) break;
  }
  if (survey.missing.every(({ role }) => OPTIONAL.includes(role))) return { ...survey.tables, flavour } as Schema;
  const statements = survey.missing.flatMap(({ role, name }) => createTable(flavour.family, role, name));
  throw new StoreOpenError(
    `Cannot create the missing tables (${cause}). Have an administrator run these statements, and grant this account ` +
      `SELECT, INSERT, UPDATE and DELETE on the tables:\n\n${statements.join(';\n')};`,
  );
}
