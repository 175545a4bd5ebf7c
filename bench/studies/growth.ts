import { contest, type Entrant, type Task } from '../contest.js';
import type { Schedule } from '../measure.js';
import { comparison } from '../report.js';
import type { StoreName } from '../stores.js';

const load = { workload: 'tcc' } as const;

const withConnections = (connections: number): Entrant & Task => ({
  name: `${connections} connections`,
  load: { ...load, connections, inFlight: 500 },
});

const withOpen = (count: number): Entrant & Task => ({
  name: `${count} open`,
  load,
  prepare: (connected) => connected.holdOpen(count, 10).then(() => undefined),
});

const withNodes = (nodes: number): Entrant & Task => ({ name: `${nodes} node(s)`, load, nodes });

const CONTESTS: readonly (readonly [StoreName, (Entrant & Task)[]])[] = [
  ['file', [withConnections(1000), withConnections(10)]],
  ['file', [withOpen(100_000), withOpen(10_000)]],
  ['mariadb', [withNodes(2), withNodes(1)]],
  ['redis', [withNodes(2), withNodes(1)]],
];

/** How the cost of a `tcc` transaction grows with connections, open transactions and nodes. */
export async function growth(schedule: Schedule): Promise<string> {
  const tables: string[] = [];
  for (const [store, entrants] of CONTESTS)
    tables.push(`${store}\n\n${comparison(await contest(store, entrants, schedule))}`);
  return tables.join('\n\n');
}
