// `npm run simulate [-- --seeds N --from SEED]` runs a batch; `-- --seed SEED [--trace]` replays one.

import { parseArgs } from 'node:util';
import { describeViolation } from '../checker/check.js';
import { COUNTED } from './coverage.js';
import { runSeed } from './run.js';
import { describeRun } from './trace.js';

const USAGE = `Usage: npm run simulate -- [options]
  --seeds N      how many seeds to run (1000)
  --from SEED    the first of them (1)
  --seed A,B     run just these
  --trace        print all that happens in each run
  --keep-going   list the seeds that fail, instead of stopping at the first`;
/** A smaller batch may well miss a rare path. */
const SEEDS_FOR_COVERAGE = 300;
const PROGRESS_PERIOD_MS = 5000;

function readOptions() {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }];
  const whole = (digits) => {
    if (!/^\d{1,9}$/.test(digits)) throw new Error(`"${digits}" is not a whole number of at most nine digits`);
    return Number(digits);
  };
  try {
    const { values } = parseArgs({ options: { seeds: text, from: text, seed: text, trace: flag, 'keep-going': flag } });
    const [length, from] = [whole(values.seeds ?? '1000'), whole(values.from ?? '1')];
    const listed = values.seed?.split(',').map(whole);
    if (length === 0) throw new Error('--seeds must be at least 1');
    return { ...values, length: listed?.length ?? length, seedAt: (index) => listed?.[index] ?? from + index };
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}

const options = readOptions();
const counts = new Map([...COUNTED].map((name) => [name, 0]));
const totals = { seeds: 0, failed: 0, transactions: 0, events: 0, simulatedMs: 0 };
const number = (value) => Math.round(value).toLocaleString('en-US');
const progress = () =>
  `${number(totals.seeds)} of ${number(options.length)} seeds, ${totals.failed} failed: ` +
  `${number(totals.transactions)} transactions, ${number(totals.events)} events, ` +
  `${number(totals.simulatedMs / 60_000)} simulated minutes, ${number(process.cpuUsage().user / 1e6)} s of CPU`;

let shownMs = performance.now();
while (totals.seeds < options.length && (totals.failed === 0 || options['keep-going'])) {
  const seed = options.seedAt(totals.seeds++);
  const result = await runSeed(seed, { isTraced: options.trace });
  for (const [name, count] of result.counts) counts.set(name, counts.get(name) + count);
  for (const [name, value] of Object.entries(result.figures)) totals[name] += value;
  if (options.trace) console.log(describeRun(result, true));
  if (result.hasFailed) {
    totals.failed++;
    if (!options.trace && !options['keep-going']) console.log(describeRun(await runSeed(seed, { isTraced: true })));
    const problem = result.error ? `error: ${result.error.message}` : describeViolation(result.violations[0]);
    console.log(`FAILED seed ${seed} (${result.plan.kind}): ${problem}`);
  }
  if (performance.now() - shownMs > PROGRESS_PERIOD_MS) {
    shownMs = performance.now();
    console.log(progress());
  }
}

const judgesCoverage = totals.failed === 0 && options.length >= SEEDS_FOR_COVERAGE;
const missed = judgesCoverage ? [...counts.keys()].filter((name) => counts.get(name) === 0) : [];
if (judgesCoverage) for (const [name, count] of counts) console.log(`${number(count).padStart(10)}  ${name}`);
console.log(progress());
if (missed.length > 0) console.log(`Never happened: ${missed.join('; ')}`);
if (totals.failed > 0) console.log('Replay a seed with: npm run simulate -- --seed SEED [--trace]');
process.exitCode = totals.failed > 0 || missed.length > 0 ? 1 : 0;
