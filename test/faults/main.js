// `npm run faults`: real faults on real processes, judged by the checker of the six promises.
import { spawnSync } from 'node:child_process';
import { progress } from '#bench/measure.js';
import { startMariaDb } from '#bench/rig/databases.js';
import { startBackend } from './backends.js';
import { runBank } from './bank.js';
import { readOptions } from './command-line.js';
import { ALL_STORES, FAULTS } from './faults.js';
import { runTrial } from './trial.js';
import { lacksVolumes, onVolume, VOLUME } from './volume.js';

const KINDS = { ...FAULTS, bank: { stores: FAULTS.kill.stores, rounds: 10 } };
const VIOLATIONS_SHOWN = 10;
const USAGE = `Usage: npm run faults -- [options]

  --store NAMES    comma-separated: ${ALL_STORES.join(', ')} (all)
  --fault NAMES    comma-separated: ${Object.keys(KINDS).join(', ')} (all)
  --rounds N       how often each fault strikes each store (the fault's own number)
  --seed N         fixes the choice of victims and pauses, though not the timing of real processes (random)`;

const choices = { store: ALL_STORES, fault: Object.keys(KINDS) };
const options = readOptions(USAGE, { ...choices, rounds: undefined, seed: 1 + (Date.now() % 1e6) }, choices);
const { seed } = options;

async function strike(backend, fault, rounds) {
  if (fault !== 'bank') {
    const onRound = (done) => done % 10 === 0 && done < rounds && progress(`${done} of ${rounds}`);
    const { violations, history, commits, kills } = await runTrial(
      backend,
      Array(rounds).fill(FAULTS[fault]),
      seed,
      onRound,
    );
    return { violations, summary: `${kills} kills, ${history.transactions.size} transactions, ${commits} commits` };
  }
  const mariadb = await startMariaDb();
  const bank = runBank(backend, { mariadb, name: 'bank', kills: rounds, seed });
  const { violations, committed, aborted, unknown, moved, sum } = await bank.finally(() => mariadb.service.stop());
  const transfers = `${committed} commits, ${aborted} rollbacks, ${unknown} in doubt`;
  return { violations, summary: `${rounds} kills, ${transfers}, ${moved} moved, ${sum} confirmed` };
}

async function passes(store, fault) {
  const rounds = Math.ceil(options.rounds ?? KINDS[fault].rounds);
  if (fault === 'volume' && VOLUME === undefined) {
    const lack = lacksVolumes();
    if (lack) throw new Error(lack);
    const only = ['--store', store, '--fault', fault, '--rounds', `${rounds}`, '--seed', `${seed}`];
    return spawnSync(...onVolume([...process.argv.slice(0, 2), ...only]), { stdio: 'inherit' }).status === 0;
  }
  const backend = await startBackend(store);
  const { violations, summary } = await strike(backend, fault, rounds).finally(() => backend.stop());
  console.log(`${store}, ${fault} x ${rounds}: ${summary}, ${violations.length} violations`);
  for (const violation of violations.slice(0, VIOLATIONS_SHOWN)) console.log(`  ${violation}`);
  return violations.length === 0;
}

const runs = options.fault.flatMap((fault) =>
  KINDS[fault].stores.filter((store) => options.store.includes(store)).map((store) => [store, fault]),
);
let failures = 0;
for (const [store, fault] of runs) {
  const passed = await passes(store, fault).catch((error) => console.log(`${store}, ${fault}: ${error.stack}`));
  if (!passed) failures++;
}
if (runs.length === 0) console.log('None of these faults applies to these stores');
else if (VOLUME === undefined)
  console.log(`${runs.length - failures} of ${runs.length} runs passed, with seed ${seed}`);
process.exit(failures === 0 && runs.length > 0 ? 0 : 1);
