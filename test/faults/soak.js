// `npm run soak`: as much load as the machine gives, over connections that keep changing. Nothing may keep growing.
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { machineTimes, stolenPercent } from '#bench/machine.js';
import { figure, table } from '#bench/report.js';
import { startVerdict } from '#bench/rig/coordinators.js';
import { Load, RESOURCES } from '#server/tools/load.js';
import { WireClient } from '#server/tools/wire-client.js';
import { Rm, Tm } from '../support/clients.js';
import { PLAIN_STORES, startBackend, untilEmpty } from './backends.js';
import { readOptions } from './command-line.js';
import { judgeLevel } from './levels.js';

const USAGE = `Usage: npm run soak -- [options]

  --store NAMES    comma-separated, run in turn: ${PLAIN_STORES.join(', ')} (file)
  --minutes N      length of each run (30)`;

const MiB = 2 ** 20;
const IN_FLIGHT = { tcc: 96, at: 96, rollback: 60, hot: 4 };
const ROUND_SECONDS = 10;
const SAMPLE_PERIOD_MS = 2000;
const VISIT_PERIOD_MS = 50;
/** What each series may grow by, however small it is. */
const SLACK = { 'memory MiB': 8, 'log MiB': 8, 'store MiB': 8, descriptors: 64 };

/** Clients under names never seen before, which vanish in the middle of a transaction and of a frame. */
async function visit(port, number) {
  const applicationId = `visitor-${number}`;
  const tm = await Tm.connect(port, { applicationId });
  const rm = await Rm.connect(port, { applicationId, resources: ['visited', `own-${number}`] });
  await rm.register(await tm.begin(1000), { lockKey: `visit:${number}` });
  const stranger = await WireClient.connect(port);
  stranger.socket.end(Buffer.from([0xda, 0xda, 1, 0, 0, 1, 0]));
  rm.wire.socket.resetAndDestroy();
  await Promise.all([tm.wire.close(), stranger.close()]);
}

async function soak(name, minutes) {
  const backend = await startBackend(name);
  const space = await backend.newSpace();
  // Outcomes must start to expire within the warm-up. From 30 minutes on this is the default.
  const retention = {
    'verdict.outcome.retentionMs': Math.min(300_000, Math.round(minutes * 10_000)),
    // So must the history, to which every visitor adds a timeout.
    'verdict.history.maxMiB': 4,
  };
  const nodes = [];
  while (nodes.length < backend.nodes) {
    nodes.push(await startVerdict({ properties: { ...space.properties, ...retention } }));
  }
  const ports = nodes.map(({ port }) => port);
  const overNodes = (read) => nodes.reduce((sum, { program }) => sum + read(program), 0);
  // They roll back what the visitors leave, and take the commits that a closed load had not heard yet.
  const resources = ['visited', ...RESOURCES];
  const residents = await Promise.all(ports.map((port) => WireClient.register({ port, resources })));

  const startMs = performance.now();
  const timesAtStart = machineTimes();
  const seconds = () => (performance.now() - startMs) / 1000;
  const isOver = () => seconds() >= minutes * 60;
  const totals = { transactions: 0, refused: 0, connections: 0 };
  const series = {};

  async function drive() {
    for (let minute = 1; !isOver(); ) {
      const round = Object.entries(IN_FLIGHT).map(async ([workload, inFlight]) => {
        const load = await Load.connect({ workload, inFlight, ports, connections: 4 });
        const { replies, failures } = await load.run(ROUND_SECONDS);
        await load.close();
        totals.connections += 4;
        totals.transactions += replies;
        if (workload !== 'hot') totals.refused += failures;
      });
      await Promise.all(round);
      if (seconds() < minute * 60) continue;
      const latest = Object.entries(series).map(([label, values]) => `${label} ${Math.round(values.at(-1))}`);
      console.log(`${name}, minute ${minute++}: ${totals.transactions} transactions, ${latest.join(', ')}`);
    }
  }
  async function churn() {
    for (let number = 0; !isOver(); number++) {
      await Promise.all([visit(ports[number % ports.length], number), sleep(VISIT_PERIOD_MS)]);
      totals.connections += 3;
    }
  }
  async function sample() {
    for (; !isOver(); await sleep(SAMPLE_PERIOD_MS)) {
      const taken = {
        'memory MiB': overNodes((program) => program.memoryMiB()),
        descriptors: overNodes(({ child }) => readdirSync(`/proc/${child.pid}/fd`).length),
      };
      for (const [part, bytes] of Object.entries(await space.sizes())) taken[`${part} MiB`] = bytes / MiB;
      for (const [label, value] of Object.entries(taken)) {
        series[label] ??= [];
        series[label].push(value);
      }
    }
  }
  const ended = nodes.map(({ program }) => program.exited.then(() => `A node ended:\n${program.output.slice(-3000)}`));
  const accident = await Promise.race([Promise.all([drive(), churn(), sample()]).then(() => {}), ...ended]);
  if (accident) throw new Error(accident);

  const rate = Math.round(totals.transactions / seconds());
  const cpuSeconds = Math.round(overNodes((program) => program.cpuMs()) / 1000);
  console.log(`${name}: ${totals.transactions} transactions in ${Math.round(seconds())} s, ${rate} a second`);
  console.log(`  ${totals.connections} connections, ${totals.refused} refusals, ${cpuSeconds} s of the nodes' CPU`);
  const stolen = stolenPercent(timesAtStart, machineTimes(), seconds() * 1000);
  console.log(`  ${Math.round(stolen)}% of the machine's time was stolen by its host`);
  const peaks = {};
  const verdicts = Object.entries(series).map(([label, values]) => {
    const { early, late, levelsOff } = judgeLevel(values, SLACK[label]);
    console.log(`  ${label}: peak ${Math.round(early)}, then ${Math.round(late)}: ${levelsOff ? 'level' : 'GROWING'}`);
    peaks[label] = [early, late].map((peak) => figure(Math.round(peak))).join(', ');
    return levelsOff;
  });
  const left = await untilEmpty(space, 120_000);
  console.log(`  left in the store: ${left.slice(0, 5).join(', ') || 'nothing'}`);
  await Promise.all([...residents.map((rm) => rm.close()), ...nodes.map(({ program }) => program.stop())]);
  await backend.stop();
  const passed = totals.refused === 0 && left.length === 0 && verdicts.every(Boolean);
  const counts = [minutes, totals.transactions, rate, totals.connections].map(figure);
  const sizes = ['memory MiB', 'log MiB', 'store MiB'].map((label) => peaks[label] ?? '');
  return { passed, row: [name, ...counts, ...sizes, passed ? 'passed' : 'FAILED'] };
}

const { store, minutes } = readOptions(USAGE, { store: ['file'], minutes: 30 }, { store: PLAIN_STORES });
const results = [];
for (const name of store) results.push(await soak(name, minutes));
// The table of docs/fault-testing.md.
const header = ['Store', 'Minutes', 'Transactions', 'A second', 'Connections', 'Memory', 'Log', 'Data', 'Result'];
console.log(`\n${table([header, ...results.map(({ row }) => row)])}`);
process.exit(results.every(({ passed }) => passed) ? 0 : 1);
