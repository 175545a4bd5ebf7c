// `npm run bench:transfers`: what users feel. A stock client makes AT transfers on MariaDB, through each coordinator.
import { spawnSync } from 'node:child_process';
import { median, progress } from '#bench/measure.js';
import { figure, table } from '#bench/report.js';
import { JAVA_TC, startJavaTc, startVerdict } from '#bench/rig/coordinators.js';
import { startMariaDb } from '#bench/rig/databases.js';
import { isolated } from '#bench/rig/isolation.js';
import { fetchArtifacts } from '#bench/rig/maven.js';
import { databaseClient } from './clients.artifacts.js';
import { openBank } from './scenarios.js';
import { directTo } from './stock-client.js';

const [THREADS, WARM_UP_ROUNDS, ROUNDS] = [16, 5, 5];
const TRANSFERS_PER_ROUND = { 10000: 1500, 20: 600 };

if (process.argv[2] !== '--isolated') {
  fetchArtifacts([JAVA_TC, databaseClient]);
  process.exit(spawnSync(...isolated([...process.argv, '--isolated']), { stdio: 'inherit' }).status ?? 1);
}

const mariadb = await startMariaDb();
const coordinators = { Verdict: await startVerdict(), 'Java TC': await startJavaTc() };
const rows = [['Accounts', 'Coordinator', 'Commits a second', 'Range of rounds', 'Rolled back']];

for (const [accounts, count] of Object.entries(TRANSFERS_PER_ROUND).reverse()) {
  const cleanUps = [];
  const banks = [];
  for (const [name, { port }] of Object.entries(coordinators)) {
    const options = { mariadb, name: `bank${accounts}_${port}`, accounts, properties: quiet(port), jvm: [] };
    banks.push({
      name,
      rates: [],
      sum: 0,
      aborted: 0,
      ...(await openBank({ after: (stop) => cleanUps.push(stop) }, options)),
    });
  }
  for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
    for (const bank of banks) {
      const startMs = performance.now();
      const { committed, sum, aborted } = await bank.transfer({ threads: THREADS, count, abortPercent: 0 });
      const rate = (committed * 1000) / (performance.now() - startMs);
      progress(
        `${accounts} accounts, ${round < 0 ? 'warming up' : `round ${round + 1}`}: ${bank.name} ${figure(rate)}/s`,
      );
      bank.sum += sum;
      // Before the next turn, so that one coordinator's leftover work is not charged to the other.
      if ((await bank.settledTotals())[1] !== bank.sum) throw new Error(`The books of ${bank.name} do not balance`);
      if (round < 0) continue;
      bank.rates.push(rate);
      bank.aborted += aborted;
    }
  }
  for (const { name, rates, aborted } of banks) {
    const range = `${figure(Math.min(...rates))} to ${figure(Math.max(...rates))}`;
    rows.push([accounts, name, figure(median(rates)), range, `${aborted} of ${count * ROUNDS}`]);
  }
  await Promise.all(cleanUps.map((stop) => stop()));
}
console.log(table(rows));
process.exit(0);

function quiet(port) {
  return { ...directTo(port), 'org.slf4j.simpleLogger.defaultLogLevel': 'error' };
}
