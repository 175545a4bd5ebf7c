// `npm run bench:transfers`: what users feel. A stock client makes AT transfers on MariaDB, through each coordinator.
import { Arena, javaEntrant, VERDICT } from '#bench/contest.js';
import { median, progress } from '#bench/measure.js';
import { describeRoundTrip, figure, table } from '#bench/report.js';
import { JAVA_TC } from '#bench/rig/coordinators.js';
import { startMariaDb } from '#bench/rig/databases.js';
import { restartIsolated } from '#bench/rig/isolation.js';
import { fetchArtifacts } from '#bench/rig/maven.js';
import { readOptions } from '../faults/command-line.js';
import { databaseClient } from './clients.artifacts.js';
import { openBank } from './scenarios.js';
import { directTo } from './stock-client.js';

const ACCOUNTS = 10_000;
const NO_WAIT = { name: 'Verdict, waitMs=0', properties: { 'verdict.lock.waitMs': 0 } };
/** Where the coordinators keep their data. The accounts are always near. */
const far = { store: 'mariadb', route: 'far' };
const file = { store: 'file', route: 'direct' };
/** `count` transfers make a round. */
const ROWS = {
  'far-1': { label: 'MariaDB far, 1 thread', setUp: far, threads: 1, count: 80 },
  'far-8': { label: 'MariaDB far, 8 threads', setUp: far, threads: 8, count: 400 },
  spread: { label: 'file, 16 threads', setUp: file, threads: 16, count: 800 },
  few: { label: 'file, 16 threads, 20 accounts', setUp: file, threads: 16, count: 400, accounts: 20 },
  'hot-once': { label: 'file, 8 threads, a hot row updated once', setUp: file, threads: 8, count: 200, hotDebits: 1 },
  'hot-twice': { label: 'file, 8 threads, a hot row updated twice', setUp: file, threads: 8, count: 60, hotDebits: 2 },
};
const USAGE = `Usage: npm run bench:transfers -- [options]

  --rows NAMES     comma-separated: ${Object.keys(ROWS).join(', ')} (all)
  --rounds N       turns per coordinator (5)
  --warm-up N      transfers through each coordinator before the first (3000)`;

const names = Object.keys(ROWS);
const options = readOptions(USAGE, { rows: names, rounds: 5, 'warm-up': 3000 }, { rows: names });
restartIsolated(() => fetchArtifacts([JAVA_TC, databaseClient]));
const mariadb = await startMariaDb();

/** A coordinator, and a client of its own with its own accounts. */
async function openBankOn(arena, entrant, cleanUps) {
  const [{ port }] = (await arena.enter(entrant)).nodes;
  const properties = { ...directTo(port), 'org.slf4j.simpleLogger.defaultLogLevel': 'error' };
  const owner = { after: (stop) => cleanUps.push(stop) };
  const bank = await openBank(owner, { mariadb, name: `bank${port}`, accounts: ACCOUNTS, properties, jvm: [] });
  let moved = 0;
  async function takeTurn(work) {
    const startMs = performance.now();
    const { committed, sum, aborted } = await bank.transfer({ ...work, abortPercent: 0 });
    const rate = (committed * 1000) / (performance.now() - startMs);
    progress(`${work.label}: ${entrant.name} ${figure(rate)}/s`);
    moved += sum;
    // Before the next turn, so that one coordinator's leftover work is not charged to another.
    const [from, to] = await bank.settledTotals();
    if (from !== -moved || to !== moved) throw new Error(`The books of ${entrant.name} do not balance`);
    return { rate, aborted };
  }
  return { entrant, takeTurn };
}

/** A line of the table for each bank. The first is Verdict's. */
async function measure(row, banks) {
  const turns = banks.map(() => []);
  for (let round = 0; round < options.rounds; round++) {
    for (const [index, bank] of banks.entries()) turns[index].push(await bank.takeTurn(row));
  }
  return banks.map(({ entrant }, index) => {
    const rates = turns[index].map(({ rate }) => rate);
    if (median(rates) === 0) throw new Error(`${row.label}: ${entrant.name} committed nothing`);
    const aborted = turns[index].reduce((sum, turn) => sum + turn.aborted, 0);
    return [
      row.label,
      entrant.name,
      figure(median(rates)),
      `${figure(Math.min(...rates))} to ${figure(Math.max(...rates))}`,
      index === 0 ? '' : figure(median(rates.map((rate, round) => turns[0][round].rate / rate))),
      `${aborted} of ${row.count * rates.length}`,
    ];
  });
}

const HEADER = ["TC's store, load", 'Coordinator', 'Commits a second', 'Range', "Verdict's ratio to it", 'Rolled back'];
const chosen = options.rows.map((name) => ROWS[name]);
for (const setUp of new Set(chosen.map((row) => row.setUp))) {
  await Arena.with(setUp.store, setUp.route, async (arena) => {
    const rows = chosen.filter((row) => row.setUp === setUp);
    const [banks, cleanUps, lines] = [[], [], []];
    for (const entrant of [VERDICT, javaEntrant(), ...(rows.some((row) => row.hotDebits) ? [NO_WAIT] : [])]) {
      banks.push(await openBankOn(arena, entrant, cleanUps));
    }
    for (const bank of banks) await bank.takeTurn({ label: 'warming up', threads: 16, count: options['warm-up'] });
    for (const row of rows) lines.push(...(await measure(row, row.hotDebits ? banks : banks.slice(0, 2))));
    console.log(`${table([HEADER, ...lines])}\n${arena.roundTrip ? `\n${describeRoundTrip(arena.roundTrip)}\n` : ''}`);
    await Promise.all(cleanUps.map((stop) => stop()));
  });
}
process.exit(0);
