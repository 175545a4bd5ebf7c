// `npm run fuzz -- [--seconds N] [--seed N] [--only TEXT]`: runs the parsers' properties with ever new seeds.
import { parseArgs } from 'node:util';
import { seededRandom } from '../support/random.js';
import { PROPERTIES } from './properties.js';

const TURN_MS = 50;
const text = { type: 'string' };
const { values } = parseArgs({ options: { seconds: text, seed: text, only: text } });
const firstSeed = Number(values.seed ?? Math.floor(Math.random() * 2 ** 30));
const untilMs = performance.now() + 1000 * Number(values.seconds ?? 60);
const runs = PROPERTIES.filter(([name]) => name.includes(values.only ?? '')).map(([name, property]) => ({
  name,
  property,
  cases: 0,
  accepted: 0,
}));
if (runs.length === 0 || Number.isNaN(firstSeed + untilMs)) {
  console.error('--seconds and --seed need numbers, and --only a part of the name of a property');
  process.exit(2);
}

function takeTurn(run) {
  for (const endMs = performance.now() + TURN_MS; performance.now() < endMs; run.cases++) {
    const seed = firstSeed + run.cases;
    try {
      if (run.property(seededRandom(seed)).value) run.accepted++;
    } catch (error) {
      console.error(`${error.stack}\nRepeat it with: npm run fuzz -- --seed ${seed} --only '${run.name}'`);
      process.exit(1);
    }
  }
}

do for (const run of runs) takeTurn(run);
while (performance.now() < untilMs);
for (const { name, cases, accepted } of runs) console.log(`${name}: ${cases} cases, ${accepted} of them accepted`);
console.log(`No failure, from seed ${firstSeed} on.`);
