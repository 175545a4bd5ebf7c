import { Load } from '../../server/tools/load.js';
import { progress } from '../measure.js';
import { figure, table } from '../report.js';
import { startVerdict } from '../rig/coordinators.js';

const ROWS_PER_TRANSACTION = 10;

/** What open transactions cost in the file store: memory, and time to reload after a kill. */
export async function capacity(): Promise<string> {
  const rows = [['open transactions', 'rows', 'peak memory MiB', 'reload ms', 'peak memory after reload MiB']];
  for (const count of [0, 10_000, 100_000]) {
    progress(`opening ${count} transactions`);
    const first = await startVerdict();
    const load = await Load.connect({ workload: 'at', ports: [first.port] });
    await load.holdOpen(count, ROWS_PER_TRANSACTION);
    const memoryMiB = first.program.memoryMiB('VmHWM');
    await first.program.stop();
    await load.close();
    const { program, startMs } = await startVerdict({ dir: first.dir });
    await program.waitFor(new RegExp(`resumed=${count} `), 1000);
    rows.push([count, count * ROWS_PER_TRANSACTION, memoryMiB, startMs, program.memoryMiB('VmHWM')].map(figure));
    await program.stop();
  }
  return table(rows);
}
