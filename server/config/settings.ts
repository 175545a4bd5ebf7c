import type { Setting } from './setting.js';
import { admin } from './settings/admin.js';
import { centre } from './settings/centre.js';
import { clients } from './settings/clients.js';
import { files } from './settings/files.js';
import { history } from './settings/history.js';
import { monitoring } from './settings/monitoring.js';
import { node } from './settings/node.js';
import { redisStore } from './settings/redis-store.js';
import { registry } from './settings/registry.js';
import { rpc } from './settings/rpc.js';
import { security } from './settings/security.js';
import { sqlStore } from './settings/sql-store.js';
import { fileStore, store } from './settings/store.js';
import { transactions } from './settings/transactions.js';
import { wire } from './settings/wire.js';

export const DECLARATIONS = {
  node,
  files,
  transactions,
  rpc,
  wire,
  clients,
  store,
  fileStore,
  sqlStore,
  redisStore,
  registry,
  centre,
  admin,
  security,
  monitoring,
  history,
};

export const ALL_SETTINGS: readonly Setting<unknown>[] = Object.values(DECLARATIONS).flatMap(Object.values);

export const keysOf = ({ key, aliases = [] }: Setting<unknown>): string[] => [key, ...aliases];

type Declarations = typeof DECLARATIONS;

/** The validated value of every declared setting, in the same groups. */
export type Settings = {
  readonly [Group in keyof Declarations]: {
    readonly [Name in keyof Declarations[Group]]: Declarations[Group][Name] extends Setting<infer Value>
      ? Value
      : never;
  };
};
