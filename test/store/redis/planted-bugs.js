// Bugs for `npm run mutants -- store/redis`. The tests that each names must fail with it.

const bug = (name, file, text, replacement, [tests, pattern]) => ({
  name,
  file: `store/redis/${file}`,
  text,
  replacement,
  tests: [`test/store/redis/${tests}.test.js`, `--test-name-pattern=${pattern}`],
});

const RACE = ['recovery', 'restored as it was'];
const ALL_OR_NONE = ['costs', 'all or none'];

export default [
  bug(
    'a repeated flush skips the fence',
    'lua/flush.lua',
    'fence >= request.first',
    'fence >= request.first and not request.isRepeat',
    ['faults', 'arrives late'],
  ),
  bug('a late flush passes the fence', 'lua/flush.lua', 'fence >= request.first', 'false', ['faults', 'arrives late']),
  bug(
    'a flush overtakes the one before',
    'flusher.js',
    'this.underWay.length > 0 ? first - 1 : recovery.acknowledged',
    'recovery.acknowledged',
    ['faults', 'overtake'],
  ),
  bug('a flush that ended early counts as whole', 'lua/flush.lua', 'if #results < #requests then', 'if false then', [
    'costs',
    'ended early',
  ]),
  bug(
    'a repeated begin revives a finished transaction',
    'flusher.js',
    'pending.wasSent = true',
    'pending.wasSent = false',
    ['faults', 'does not revive'],
  ),
  bug('a peer does not wait after a failover', 'lua/recovery.lua', '(isOtherServer and next(seenAt))', 'false', [
    'recovery',
    'waits for the node',
  ]),
  bug('lost flushes are restored node by node', 'lua/recovery.lua', "call('HLEN', AWAITED) > 0", 'false', [
    'recovery',
    'waits for the node',
  ]),
  bug('a refused branch is restored', 'recovery.js', "['addBranch', ifApplied]", "['addBranch', always]", RACE),
  bug('a decision that was only read is not restored', 'recovery.js', "['read', ifDecided],", '', [
    'recovery',
    'only passed it on',
  ]),
  bug('a gap in the journal goes unnoticed', 'journal.js', 'this.droppedThrough = dropped.lastFence;', '', [
    'recovery',
    'beyond the journal',
  ]),
  bug('reserved ids are forgotten with Redis', 'recovery.js', 'if (reservedIds)', 'if (false)', [
    'recovery',
    'not handed out again',
  ]),
  bug(
    'a shared row is freed with its first branch',
    'lua/transactions.lua',
    'if entry and not isLast then',
    'if false then',
    ['seata-keys', 'passes to the second'],
  ),
  bug(
    "a row is freed that is no longer the transaction's",
    'lua/locks.lua',
    'holder == xid and (not branchId or holdingBranch == branchId)',
    'true',
    ['seata-keys', 'index may list'],
  ),
  bug('a lock is freed without evidence', 'lua/locks.lua', "standing == 'ended' and", "standing ~= 'live' and", [
    'seata-keys',
    'is not here',
  ]),
  bug(
    'a large branch keeps its rows after a conflict',
    'lua/many-rows.lua',
    'locks.passOn(xid, owned, heirs)',
    '',
    ALL_OR_NONE,
  ),
  bug('a later call overtakes a large branch', 'many-rows.js', 'this.taking = taking;', '', ALL_OR_NONE),
  bug('each timeout scans Redis', 'inspection.js', '|| withoutScan', '', ['coordinator', 'does not scan']),
];
