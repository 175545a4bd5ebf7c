// Bugs for `npm run mutants -- store/sql`. The tests that each names must fail with it.

const bug = (name, file, text, replacement, [tests, pattern]) => ({
  name,
  file: `store/sql/${file}`,
  text,
  replacement,
  tests: [`test/store/sql/${tests}.test.js`, `--test-name-pattern=${pattern}`],
  env: { STORE: 'mariadb' },
});

const PEER = ['guesses', 'whatever a peer has changed'];

export default [
  bug(
    'a stale status is not checked',
    'flush/guess.js',
    `COUNT(CASE WHEN status = \${status} THEN 1 END)`,
    'COUNT(*)',
    PEER,
  ),
  bug(
    "a commit leaves the rows of a peer's branch locked",
    'flush/guess.js',
    '...this.unknownRows(changes),',
    '',
    PEER,
  ),
  bug('a row is expected to be held as it was', 'flush/guess.js', 'this.heldAtFirst.size === 0', 'true', PEER),
  bug('a lane overtakes another', 'flush/waiting-line.js', 'this.claimed.has(claim) ||', '', ['guesses', 'keeps back']),
  bug('an operation overtakes clean-up', 'flush/lanes.js', 'this.cleanUp.enqueueBefore(operation.xid);', '', [
    'guesses',
    'clean-up',
  ]),
  bug('a held transaction is taken for finished', 'flush/load.js', 'busy = skipping ?', 'busy = false ?', [
    'faults',
    'for a moment',
  ]),
  bug('a lost flush is not fenced off', 'flush/flusher.js', 'this.lost.add(name);', ';', [
    'guesses',
    'arrives after its repeat',
  ]),
  bug('a merging write does not check the owner', 'flush/flusher.js', '!owners.has(xid)', 'false', [
    'guesses',
    'lookalike key',
  ]),
  {
    ...bug('ids are compared with text as numbers', 'schema/schema.js', '(isNumber ?', '(true ?', [
      'schemas',
      'ids of',
    ]),
    // MariaDB compares them exactly.
    env: { STORE: 'mysql80' },
  },
  bug('the janitor frees a lock without evidence', 'janitor.js', 'of outcomes.keys())', 'of unexplained)', [
    'schemas',
    'two clusters',
  ]),
  bug('a shared row is freed with its first branch', 'flush/draft.js', '= heirsOf(image, slot)', '= []', [
    'schemas',
    'prefix',
  ]),
  bug('a primary is taken to be behind its replica', 'servers/servers.js', 'await this.rereadOlderRolls(visits);', '', [
    'failover',
    'first roll',
  ]),
  bug('a replica is taken for promoted', 'servers/primary.js', 'isAsBefore || tookOver', 'true', [
    'primary',
    'replica',
  ]),
  bug(
    'Galera is sent many statements at once',
    'mysql/session.js',
    'server.isMultiPrimary ? oneByOne',
    'false ? oneByOne',
    ['failover', 'Galera'],
  ),
  bug('a conflict on Galera is no write', 'flush/writes.js', 'how.isMultiPrimary ?', 'false ?', ['failover', 'Galera']),
];
