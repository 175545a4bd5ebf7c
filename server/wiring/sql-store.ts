import type { Store, StoreContext, StoreReport } from '../../store/contract.js';
import { checkSqlStore, openSqlStore, type SqlOptions } from '../../store/sql/open.js';
import type { Settings } from '../config/settings.js';

function optionsOf({ sqlStore }: Settings): SqlOptions {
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
export const check = async (settings: Settings): Promise<StoreReport> => ({
  summary: await checkSqlStore(optionsOf(settings)),
  warnings: [],
});
