// `strike.js STORE FAULT ROUNDS SEED`: one run of `npm run faults`. Its last line is the outcome, as JSON.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startMariaDb } from '#bench/rig/databases.js';
import { CACHE } from '#bench/rig/paths.js';
import { startBackend } from './backends.js';
import { runBank } from './bank.js';
import { FAULTS } from './faults.js';
import { runTrial } from './trial.js';

const [store, fault] = process.argv.slice(2);
const [rounds, seed] = process.argv.slice(4).map(Number);

async function strikeTraffic(backend) {
  const { violations, evidence, counts } = await runTrial(backend, Array(rounds).fill(FAULTS[fault]), seed);
  const { transactions, commits, sagas, kills } = counts;
  const summary = `${kills} kills, ${transactions} transactions, ${commits} commits, ${sagas} sagas`;
  if (violations.length === 0) return { violations, transactions, summary };
  const evidenceFile = join(CACHE, 'faults', `${store}-${fault}-${seed}.txt`);
  mkdirSync(join(CACHE, 'faults'), { recursive: true });
  writeFileSync(evidenceFile, evidence());
  return { violations, transactions, summary, evidenceFile };
}

async function strikeBank(backend) {
  const mariadb = await startMariaDb();
  const bank = runBank(backend, { mariadb, name: 'bank', kills: rounds, seed });
  const { violations, committed, aborted, unknown, moved, sum } = await bank.finally(() => mariadb.service.stop());
  const transfers = `${committed} commits, ${aborted} rollbacks, ${unknown} in doubt`;
  const summary = `${rounds} kills, ${transfers}, ${moved} moved, ${sum} confirmed`;
  return { violations, transactions: committed + aborted + unknown, summary };
}

const backend = await startBackend(store);
const outcome = await (fault === 'bank' ? strikeBank : strikeTraffic)(backend).finally(() => backend.stop());
const { violations, ...rest } = outcome;
const line = JSON.stringify({ ...rest, violations: violations.length, firstViolations: violations.slice(0, 10) });
process.stdout.write(`\n${line}\n`, () => process.exit(0));
