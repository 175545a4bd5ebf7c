import type { Store, StoreContext, StoreReport } from '../../store/contract.js';
import type { SqlOptions } from '../../store/sql/database.js';
import { checkSqlStore, openSqlStore } from '../../store/sql/open.js';
import { advertisedHost } from '../config/advertised-host.js';
import type { Settings } from '../config/settings.js';

export function optionsOf({ sqlStore }: Settings): SqlOptions {
  const {
    globalTable: global,
    branchTable: branch,
    lockTable: lock,
    vgroupTable: vgroup,
    jobLockTable: jobLock,
  } = sqlStore;
  return { ...sqlStore, tables: { global, branch, lock, jobLock, vgroup } };
}

export const open = (settings: Settings, context: StoreContext): Promise<Store> =>
  openSqlStore(optionsOf(settings), context);

/** For `verdict check`: changes nothing, and resolves with what it found or rejects with the problem. */
export function check(settings: Settings): Promise<StoreReport> {
  const { port, advertisedPort = port } = settings.node;
  return checkSqlStore(optionsOf(settings), { host: advertisedHost(settings), port: advertisedPort });
}
