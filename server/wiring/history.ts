import { causeOf, type Log, systemClock } from '../../store/base/runtime.js';
import type { Store } from '../../store/contract.js';
import { History } from '../../store/history/history.js';
import type { HistoryStorage, NoticeBoard } from '../../store/history/storage.js';
import type { Settings } from '../config/settings.js';

const MiB = 1024 * 1024;
const DAY_MS = 86_400_000;
const WITHOUT_HISTORY =
  'Running without the history and the view of other nodes; set verdict.history.enabled=false to accept that';

export interface OpenHistory {
  readonly history: History;
  /** Only a shared store has one. */
  readonly board: NoticeBoard | undefined;
}

/** Loaded on demand, as the stores are. */
const STORAGES = {
  async file(settings: Settings): Promise<HistoryStorage> {
    const { logFolderOf } = await import('../../store/file/open.js');
    const { FileStorage } = await import('../../store/history/file-storage.js');
    return FileStorage.open(logFolderOf(settings.fileStore.dir));
  },
  async db(settings: Settings): Promise<HistoryStorage & NoticeBoard> {
    const { optionsOf } = await import('./sql-store.js');
    const { openSideTable } = await import('../../store/sql/side-table.js');
    const { HISTORY_TABLE, SqlStorage } = await import('../../store/history/sql-storage.js');
    return new SqlStorage(await openSideTable(optionsOf(settings), HISTORY_TABLE));
  },
  async redis(settings: Settings): Promise<HistoryStorage & NoticeBoard> {
    const { redisOptionsOf } = await import('./redis-store.js');
    const { Link } = await import('../../store/redis/link.js');
    const { RedisStorage } = await import('../../store/history/redis-storage.js');
    const options = redisOptionsOf(settings);
    return new RedisStorage(new Link(options), options.replicas);
  },
};

type Mode = keyof typeof STORAGES;

/** How MySQL, PostgreSQL and Redis word a missing right. */
const DENIED = /denied|NOPERM|ACL failure|user executing/i;
const NO_RECORDS = { fromId: '0', toId: '0', containing: [], limit: 1 };

/** Why the account may not do `trial`. Any other failure may pass, so it is no reason to go without the history. */
const denialOf = (trial: Promise<unknown>): Promise<string | undefined> =>
  trial.then(
    () => undefined,
    (error) => (DENIED.test(causeOf(error)) ? causeOf(error) : undefined),
  );

async function openShared(mode: Exclude<Mode, 'file'>, settings: Settings): Promise<HistoryStorage & NoticeBoard> {
  const storage = await STORAGES[mode](settings);
  const trial = storage.find('events', NO_RECORDS).then(() => storage.exchange(new Map([['trial', '']]), 'trial'));
  const denial = await denialOf(trial);
  if (denial === undefined) return storage;
  await storage.close();
  throw new Error(denial);
}

/** Nothing if it is switched off or cannot be opened: transactions do not need it. */
export async function openHistory(
  mode: Mode,
  settings: Settings,
  store: Pick<Store, 'now'>,
  log: Log,
): Promise<OpenHistory | undefined> {
  const { enabled, retentionDays, maxMiB } = settings.history;
  if (!enabled) return undefined;
  try {
    const board = mode === 'file' ? undefined : await openShared(mode, settings);
    const storage = board ?? (await STORAGES.file(settings));
    const limits = { retentionMs: retentionDays * DAY_MS, bytesMax: maxMiB * MiB };
    const history = new History(storage, limits, { ...systemClock, now: () => store.now() }, log);
    return { history, board };
  } catch (error) {
    log.warn(WITHOUT_HISTORY, { cause: causeOf(error) });
    return undefined;
  }
}

async function problemIn(mode: Exclude<Mode, 'file'>, settings: Settings): Promise<string | undefined> {
  if (mode === 'redis') {
    const storage = await STORAGES.redis(settings);
    return denialOf(storage.find('events', NO_RECORDS)).finally(() => storage.close());
  }
  const { optionsOf } = await import('./sql-store.js');
  const { checkSideTable } = await import('../../store/sql/side-table.js');
  const { HISTORY_TABLE } = await import('../../store/history/sql-storage.js');
  return checkSideTable(optionsOf(settings), HISTORY_TABLE);
}

/** For `verdict check`: changes nothing, and resolves with what `openHistory` would warn of. */
export async function checkHistory(mode: Mode, settings: Settings): Promise<string[]> {
  const problem = mode === 'file' || !settings.history.enabled ? undefined : await problemIn(mode, settings);
  return problem === undefined ? [] : [`${WITHOUT_HISTORY}. ${problem}`];
}
