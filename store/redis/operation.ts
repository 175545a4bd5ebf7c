import { BranchType, nameOf } from '../../codec/enums.js';
import type { Branch } from '../contract.js';
import type { Row } from '../rows.js';

/** The name of a Lua operation, and its arguments. Numbers that Redis stores go as text: Lua is slow to print them. */
export type Operation = readonly [name: string, ...values: (string | number | boolean | readonly string[])[]];

/** What follows the last colon of an xid names its hash. The scripts then compare the whole xid. */
export const idOf = (xid: string): string => xid.slice(xid.lastIndexOf(':') + 1);

export const valuesOfBranch = (xid: string, branch: Branch): string[] => [
  xid,
  idOf(xid),
  `${branch.branchId}`,
  nameOf(BranchType, branch.type),
  `${branch.status}`,
  branch.resourceId,
  branch.clientId,
  branch.applicationData,
];

export function tablesAndPksOf(rows: readonly Row[]): string[] {
  const values: string[] = [];
  for (const { table, pk } of rows) values.push(table, pk);
  return values;
}
