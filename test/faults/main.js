// `npm run faults`: real faults on real processes, judged by the checker of the six promises.
import { fileURLToPath } from 'node:url';
import { figure, table } from '#bench/report.js';
import { restartIsolated } from '#bench/rig/isolation.js';
import { fetchArtifacts } from '#bench/rig/maven.js';
import { run } from '#bench/rig/programs.js';
import { databaseClient } from '../interop/clients.artifacts.js';
import { ALL_STORES, PLAIN_STORES } from './backends.js';
import { readOptions } from './command-line.js';
import { FAULTS } from './faults.js';
import { lacksVolumes, onVolume } from './volume.js';

const KINDS = { ...FAULTS, bank: { stores: PLAIN_STORES, rounds: 10 } };
const USAGE = `Usage: npm run faults -- [options]

  --store NAMES    comma-separated: ${ALL_STORES.join(', ')} (all)
  --fault NAMES    comma-separated: ${Object.keys(KINDS).join(', ')} (all)
  --rounds N       how often each fault strikes each store (the fault's own number)
  --jobs N         runs at a time, each with its own servers (1)
  --seed N         fixes the choice of victims and pauses, though not the timing of real processes (random)`;

const choices = { store: ALL_STORES, fault: Object.keys(KINDS) };
const options = readOptions(USAGE, { ...choices, rounds: undefined, jobs: 1, seed: 1 + (Date.now() % 1e6) }, choices);
restartIsolated(() => fetchArtifacts(options.fault.includes('bank') ? [databaseClient] : []));

/** In a process of its own, which takes its servers with it however it ends. */
async function strike({ store, fault, rounds }) {
  const args = [fileURLToPath(new URL('strike.js', import.meta.url)), store, fault, `${rounds}`, `${options.seed}`];
  const lack = fault === 'volume' && lacksVolumes();
  if (lack) throw new Error(lack);
  const output = await run(...(fault === 'volume' ? onVolume([process.execPath, ...args]) : [process.execPath, args]));
  return JSON.parse(output.trimEnd().split('\n').at(-1));
}

async function carryOut(one) {
  const [title, startMs] = [`${one.store}, ${one.fault} x ${one.rounds}`, performance.now()];
  try {
    one.outcome = await strike(one);
  } catch (error) {
    return console.log(`${title} did not finish: ${error.message}`);
  }
  const { summary, violations, firstViolations, evidenceFile } = one.outcome;
  console.log(`${title}: ${summary}, ${violations} violations (${Math.round((performance.now() - startMs) / 1000)} s)`);
  for (const violation of firstViolations) console.log(`  ${violation}`);
  if (evidenceFile) console.log(`  The histories and the nodes' logs are in ${evidenceFile}`);
}

/** The table of docs/fault-testing.md. */
function resultsTable(runs) {
  const rows = options.fault.flatMap((fault) => {
    const own = runs.filter((one) => one.fault === fault && one.outcome);
    const total = (key) => figure(own.reduce((sum, { outcome }) => sum + outcome[key], 0));
    const stores = own.map(({ store }) => store).join(', ');
    return own.length > 0
      ? [[`\`${fault}\``, stores, `${own[0].rounds}`, total('transactions'), total('violations')]]
      : [];
  });
  return table([['Fault', 'Stores', 'Rounds on each', 'Transactions', 'Violations'], ...rows]);
}

const runs = options.fault.flatMap((fault) =>
  KINDS[fault].stores
    .filter((store) => options.store.includes(store))
    .map((store) => ({ store, fault, rounds: Math.ceil(options.rounds ?? KINDS[fault].rounds) })),
);
if (runs.length === 0) {
  console.log('None of these faults applies to these stores');
  process.exit(1);
}
const queue = [...runs];
async function work() {
  while (queue.length > 0) await carryOut(queue.shift());
}
await Promise.all(Array.from({ length: Math.ceil(options.jobs) }, work));
const passed = runs.filter(({ outcome }) => outcome?.violations === 0).length;
console.log(`\n${resultsTable(runs)}\n\n${passed} of ${runs.length} runs passed, with seed ${options.seed}`);
process.exit(passed === runs.length ? 0 : 1);
