import { BranchStatus, BranchType, GlobalStatus, nameOf } from '#codec/enums.js';
import { transactions } from '#server/config/settings/transactions.js';
import { Coordinator } from '#server/core/coordinator.js';
import { ManualClock } from '../../support/manual-clock.js';
import { MemoryDisk } from '../../support/memory-disk.js';
import { openOnDisk, recordingLog } from '../../support/stores.js';

const DEFAULTS = Object.fromEntries(Object.entries(transactions).map(([name, setting]) => [name, setting.default]));
const DONE = { commit: 'PhaseTwo_Committed', rollback: 'PhaseTwo_Rollbacked' };

/**
 * The real core and file store on a manual clock. `answer(call)` gives a status name, 'absent', or nothing for done.
 * With `shared`, the core takes the store for one that other nodes use too.
 */
export async function startCore({ shared = false, ...options } = {}) {
  const [clock, log] = [new ManualClock(), recordingLog()];
  const store = Object.assign(await openOnDisk(new MemoryDisk(), { clock }), { shared });
  const core = { clock, store, log, calls: [], undoLogDeletions: [], answer() {}, withdraw() {} };
  const rms = {
    async call(decision, xid, branch, urgency) {
      const call = { decision, xid, ...branch, urgency, atMs: clock.elapsed() };
      core.calls.push(call);
      return { status: BranchStatus[(await core.answer(call)) ?? DONE[decision]], detail: 'as scripted' };
    },
    withdraw: (xid) => core.withdraw(xid),
    canReach: () => true,
    deleteUndoLogs: (days) => core.undoLogDeletions.push([clock.elapsed(), days]),
  };
  const coordinator = new Coordinator({
    store,
    rms,
    clock,
    log,
    options: { ...DEFAULTS, address: 'tc:1', ...options },
  });
  await coordinator.start();
  const named = (status) => nameOf(GlobalStatus, status);
  return Object.assign(core, {
    coordinator,
    begin: (timeoutMs = 60_000, name = 'test') =>
      coordinator.begin({ applicationId: 'app', group: 'g', name, timeoutMs }),
    register: (xid, type, lockKey = '', resourceId = 'db', clientId = 'app:127.0.0.1:1') =>
      coordinator.branches.register(
        { xid, branchType: BranchType[type], resourceId, lockKey, applicationData: '' },
        { clientId, mayHold: true, onWait() {} },
      ),
    commit: (xid) => coordinator.commit(xid).then(named),
    rollback: (xid) => coordinator.rollback(xid).then(named),
    report: (xid, status) => coordinator.report(xid, GlobalStatus[status]).then(named),
    status: (xid) => coordinator.status(xid).then(named),
    lockable: (lockKey) => coordinator.branches.isLockable({ xid: '', branchType: 0, resourceId: 'db', lockKey }),
  });
}

/** Has `replacement(original, ...values)` serve the store's next call of `method` that `matches`. */
export function interceptOnce(store, method, replacement, matches = () => true) {
  const original = store[method].bind(store);
  store[method] = (...values) => {
    if (!matches(...values)) return original(...values);
    store[method] = original;
    return replacement(() => original(...values));
  };
}
