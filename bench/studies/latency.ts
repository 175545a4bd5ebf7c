import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { MessageType } from '../../codec/messages.js';
import { Load } from '../../server/tools/load.js';
import { WireClient } from '../../server/tools/wire-client.js';
import { contest, javaEntrant, VERDICT } from '../contest.js';
import { progress, type Schedule } from '../measure.js';
import { comparison, figure } from '../report.js';
import { startVerdict } from '../rig/coordinators.js';

const COMPACTION_SECONDS = 30;
const BALLAST_PERIOD_MS = 4;

/** Preloaded into the server: prints the longest stall of its event loop since the last SIGUSR2. */
const STALL_PROBE = `--import=data:text/javascript,${encodeURIComponent(`
  import { monitorEventLoopDelay } from 'node:perf_hooks';
  const delays = monitorEventLoopDelay({ resolution: 1 });
  delays.enable();
  process.on('SIGUSR2', () => { console.log('stall', delays.max / 1e6); delays.reset(); });`)}`;

/** Latency when there is little to batch, beside the Java TC. */
export async function latency(schedule: Schedule): Promise<string> {
  const tables: string[] = [];
  for (const [title, shape] of [
    ['1,000 transactions a second, from their planned start', { rate: 1000 }],
    ['one transaction in flight', { inFlight: 1 }],
  ] as const) {
    const load = { workload: 'tcc', ...shape } as const;
    const syncing = { ...javaEntrant(true), name: 'Java TC, syncing' };
    const entrants = [VERDICT, syncing, javaEntrant()].map((entrant) => ({ ...entrant, load }));
    tables.push(`${title}\n\n${comparison(await contest('file', entrants, schedule))}`);
  }
  return tables.join('\n\n');
}

/** The longest pause while the log is compacted with 100,000 transactions open. */
export async function compaction(): Promise<string> {
  const { program, port, dir } = await startVerdict({ runtimeArgs: [STALL_PROBE] });
  const segment = (): number =>
    Math.max(...readdirSync(join(dir, 'verdict')).map((name) => Number.parseInt(name, 10) || 0));
  const load = await Load.connect({ workload: 'tcc', ports: [port], rate: 1000 });
  progress('opening 100,000 transactions');
  await load.holdOpen(100_000, 10);
  await load.run(5);

  // Transactions with long names fill the log, so that it is compacted several times.
  const ballast = await WireClient.register({ port });
  const begin = { type: MessageType.GlobalBeginRequest, timeout: 0, transactionName: 'x'.repeat(32_000) } as const;
  const filling = setInterval(() => ballast.send(begin, () => {}), BALLAST_PERIOD_MS);
  const firstSegment = segment();
  program.signal('SIGUSR2');
  progress(`loading for ${COMPACTION_SECONDS} s`);
  const { latencies } = await load.run(COMPACTION_SECONDS);
  clearInterval(filling);
  program.signal('SIGUSR2');
  const stallMs = Number((await program.waitFor(/stall [\s\S]*stall (\S+)\n/))[1]);
  const compactions = segment() - firstSegment;
  await Promise.all([program.stop(), load.close(), ballast.close()]);
  const times = [latencies.quantile(0.5), latencies.quantile(0.99), latencies.maxMs].map(figure);
  return (
    `${compactions} compactions. Longest stall of the event loop: ${figure(stallMs)} ms. ` +
    `Transactions at 1,000 a second: p50 ${times[0]} ms, p99 ${times[1]} ms, slowest ${times[2]} ms.`
  );
}
