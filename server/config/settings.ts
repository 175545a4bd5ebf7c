import type { Setting } from './setting.js';
import { node } from './settings/node.js';
import { rpc } from './settings/rpc.js';
import { fileStore, store } from './settings/store.js';
import { transactions } from './settings/transactions.js';

export const DECLARATIONS = { node, transactions, rpc, store, fileStore };

type Declarations = typeof DECLARATIONS;

/** The validated value of every declared setting, in the same groups. */
export type Settings = {
  readonly [Group in keyof Declarations]: {
    readonly [Name in keyof Declarations[Group]]: Declarations[Group][Name] extends Setting<infer Value>
      ? Value
      : never;
  };
};
