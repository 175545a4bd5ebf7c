import { Load, type LoadOptions } from '../server/tools/load.js';
import { alternate, type Contender, progress, type Sample, type Schedule } from './measure.js';
import {
  type LaunchOptions,
  type Properties,
  type RunningCoordinator,
  startJavaTc,
  startVerdict,
} from './rig/coordinators.js';
import {
  redisProperties,
  type Service,
  type SqlServer,
  startMariaDb,
  startPostgres,
  startRedis,
} from './rig/databases.js';
import { createSeataDatabase } from './rig/seata-schema.js';

/** A store's server, with a separate, empty space for each contender. */
export interface Venue {
  readonly service?: Service;
  newSpace(index: number): Promise<Properties>;
}

const sqlVenue = (server: SqlServer): Venue => ({
  service: server.service,
  newSpace: (index) => createSeataDatabase(server, `bench${index}`),
});

export const STORES = {
  file: async (): Promise<Venue> => ({ newSpace: async () => ({}) }),
  mariadb: async (): Promise<Venue> => sqlVenue(await startMariaDb()),
  postgres: async (): Promise<Venue> => sqlVenue(await startPostgres()),
  async redis(): Promise<Venue> {
    const service = await startRedis();
    return { service, newSpace: async (index) => redisProperties(service, index) };
  },
};
export type StoreName = keyof typeof STORES;

export interface Entrant extends Pick<LaunchOptions, 'properties' | 'runtimeArgs'> {
  readonly name: string;
  readonly java?: true;
  /** Nodes on the one store, with the load spread over them. */
  readonly nodes?: number;
  readonly load: Omit<LoadOptions, 'ports'>;
  /** Runs before the measuring. What it returns is called afterwards. */
  prepare?(load: Load, node: RunningCoordinator): Promise<undefined | (() => void)>;
}

export interface Result {
  readonly name: string;
  readonly samples: readonly Sample[];
  readonly startMs: number;
}

export const javaEntrant = (load: Entrant['load'], syncs = false): Entrant => ({
  name: 'Java TC',
  java: true,
  load,
  properties: { 'store.file.flushDiskMode': syncs ? 'sync' : 'async' },
});

async function enter(entrant: Entrant, space: Properties) {
  progress(`starting ${entrant.name}`);
  const options = { properties: { ...space, ...entrant.properties }, runtimeArgs: entrant.runtimeArgs };
  const nodes: RunningCoordinator[] = [];
  while (nodes.length < (entrant.nodes ?? 1)) nodes.push(await (entrant.java ? startJavaTc : startVerdict)(options));
  return nodes;
}

/** Starts each entrant on an empty store, and measures them in alternating turns. */
export async function contest(store: StoreName, entrants: readonly Entrant[], schedule: Schedule): Promise<Result[]> {
  const venue = await STORES[store]();
  const clusters: RunningCoordinator[][] = [];
  for (const [index, entrant] of entrants.entries()) clusters.push(await enter(entrant, await venue.newSpace(index)));
  const contenders: Contender[] = [];
  const cleanUps: (undefined | (() => void))[] = [];
  for (const [index, entrant] of entrants.entries()) {
    const nodes = clusters[index] ?? [];
    const load = await Load.connect({ ...entrant.load, ports: nodes.map(({ port }) => port) });
    cleanUps.push(await entrant.prepare?.(load, nodes[0] as RunningCoordinator));
    contenders.push({
      name: entrant.name,
      load,
      programs: nodes.map(({ program }) => program),
      warmsSlowly: entrant.java,
    });
  }

  const samples = await alternate(contenders, schedule);
  for (const cleanUp of cleanUps) cleanUp?.();
  for (const { load, programs, warmsSlowly } of contenders) {
    await load.close();
    for (const program of programs) program.signal('SIGCONT');
    // Verdict is let to exit by itself, which is when `--cpu-prof` writes its file.
    for (const program of programs) await program.stop(warmsSlowly ? 'SIGKILL' : 'SIGTERM');
  }
  await venue.service?.stop();
  return entrants.map(({ name }, index) => ({
    name,
    samples: samples[index] ?? [],
    startMs: clusters[index]?.[0]?.startMs ?? Number.NaN,
  }));
}
