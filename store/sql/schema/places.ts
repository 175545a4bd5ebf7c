// Where the tables are: Seata's as the Java TC would find them, and ours beside them.

import { StoreOpenError } from '../../contract.js';
import type { Flavour } from '../flavour.js';
import type { Target } from '../jdbc-url.js';
import { askThrough, type Send } from '../statements.js';
import { bareNameOf, type OwnRole, type SeataTableNames, type TableRole, VERDICT_TABLES } from '../tables.js';

const TABLE_NAME = /^([A-Za-z_][\w$]*\.)?[A-Za-z_][\w$]*$/;

export interface Places {
  /** Ready for use in a statement, whether or not the table exists. */
  readonly names: Readonly<Record<TableRole, string>>;
  /** What goes before the name of a table of ours. */
  readonly ownPrefix: string;
  readonly warnings: readonly string[];
}

export function checkTableNames(names: SeataTableNames): void {
  const bad = Object.values(names).find((name) => !TABLE_NAME.test(name));
  if (bad === undefined) return;
  throw new StoreOpenError(`${JSON.stringify(bad)} cannot name a table. Use letters, digits and _, without quotes.`);
}

async function placesOn(send: Send, flavour: Flavour, seata: SeataTableNames, searchPath?: null): Promise<Places> {
  const prefixes = await flavour.prefixesOf(send, [VERDICT_TABLES.ids, ...Object.values(seata)], searchPath);
  const usual = prefixes.shift() as string;
  const names = Object.fromEntries(
    Object.entries(seata).map(([role, name], at) => [role, prefixes[at] + bareNameOf(name)]),
  ) as Record<TableRole, string>;
  const beside = names.global.slice(0, -bareNameOf(names.global).length);
  let ownPrefix = beside;
  if (usual !== beside) {
    // The first release made its tables in the account's usual schema. There they stay, and go if only there they can.
    const [isBeside, isUsual] = await flavour.describe(send, [beside + VERDICT_TABLES.ids, usual + VERDICT_TABLES.ids]);
    const canCreate = async (prefix: string): Promise<boolean> =>
      (await flavour.whyNotCreatable(askThrough(send), prefix + VERDICT_TABLES.ids)) === undefined;
    if (!isBeside && (isUsual || (!(await canCreate(beside)) && (await canCreate(usual))))) ownPrefix = usual;
  }
  for (const [role, name] of Object.entries(VERDICT_TABLES)) names[role as OwnRole] = ownPrefix + name;
  return { names, ownPrefix, warnings: [] };
}

/** Whether these tables exist, and hold a transaction or, with `orNodes`, show a node that is alive. */
async function isInUse(send: Send, flavour: Flavour, { names }: Places, orNodes: boolean): Promise<boolean> {
  const tables = orNodes ? [names.global, names.node] : [names.global];
  if ((await flavour.describe(send, tables)).includes(undefined)) return false;
  const found = await send([
    `SELECT 1 FROM ${names.global} LIMIT 1`,
    ...(orNodes ? [`SELECT 1 FROM ${names.node} WHERE expires_ms > ${flavour.epochMs} LIMIT 1`] : []),
  ]);
  return found.flat().length > 0;
}

/** Changes nothing. */
export async function findPlaces(
  send: Send,
  flavour: Flavour,
  target: Target,
  seata: SeataTableNames,
): Promise<Places> {
  const places = await placesOn(send, flavour, seata);
  if (!target.isSearchPathInOptions || (await flavour.describe(send, [places.names.ids]))[0]) return places;

  // The first release ignored a search path in `options`, and used the account's own. Its open work must not be lost.
  const former = await placesOn(send, flavour, seata, null).catch(() => places);
  if (former.ownPrefix === places.ownPrefix) return places;
  if (!(await isInUse(send, flavour, former, true).catch(() => false))) return places;
  const choice = 'Set currentSchema in store.db.url to the one that this cluster is to use';
  if (former.names.global !== places.names.global && (await isInUse(send, flavour, places, false))) {
    throw new StoreOpenError(`Both ${places.names.global} and ${former.names.global} are in use. ${choice}.`);
  }
  const warning = `Using ${former.names.global}, where Verdict has nodes or open work, not the URL's search path. ${choice}`;
  return { ...former, warnings: [warning] };
}
