import { Load, type LoadOptions, WORKLOADS } from '../server/tools/load.js';
import { alternate, type Contender, progress, type Sample, type Schedule } from './measure.js';
import {
  type LaunchOptions,
  type RunningCoordinator,
  startBareServer,
  startJavaTc,
  startVerdict,
} from './rig/coordinators.js';
import { until } from './rig/programs.js';
import { FAR_HOLD_MS, type Relay, startRelay } from './rig/relay.js';
import { roundTripMs, STORES, type StoreName, type StoreServer } from './stores.js';

/** How coordinators reach the store: directly, through a relay that only counts, or through one that also delays. */
export type Route = 'direct' | 'counted' | 'far';

const LAUNCHERS = {
  verdict: startVerdict,
  released: (options: LaunchOptions) => startVerdict({ ...options, released: true }),
  java: startJavaTc,
  bare: startBareServer,
};

export interface Entrant extends Pick<LaunchOptions, 'properties' | 'runtimeArgs'> {
  readonly name: string;
  readonly kind?: keyof typeof LAUNCHERS;
  /** Nodes on the one store, with the load spread over them. */
  readonly nodes?: number;
}

export interface Task {
  readonly load: Omit<LoadOptions, 'ports'>;
  /** Runs before the measuring. What it returns is called afterwards. */
  prepare?(load: Load, node: RunningCoordinator): Promise<undefined | (() => void)>;
}

export interface Cluster {
  readonly entrant: Entrant;
  readonly nodes: readonly RunningCoordinator[];
}

/** The median time of a trivial request to the store. */
export interface RoundTrip {
  readonly directMs: number;
  readonly relayedMs: number;
}

export interface Result {
  readonly name: string;
  readonly samples: readonly Sample[];
  readonly startMs: number;
  readonly roundTrip?: RoundTrip;
}

export const VERDICT: Entrant = { name: 'Verdict' };
export const BARE_SERVER: Entrant = { name: 'bare server', kind: 'bare' };
export const javaEntrant = (syncs = false): Entrant => ({
  name: 'Java TC',
  kind: 'java',
  properties: { 'store.file.flushDiskMode': syncs ? 'sync' : 'async' },
});

/** Node parses that file before it runs any program, which for a whole bundle of certificates takes 0.1 s. */
const PLAIN_NODE = { NODE_EXTRA_CA_CERTS: undefined };

/** The Java TC finishes AT commits once a second. */
const DRAIN_MS_MAX = 3000;

/** One store's server and the coordinators on it, which can be measured under one load after another. */
export class Arena {
  private readonly clusters: Cluster[] = [];
  /** Set once a coordinator has entered through a relay. */
  roundTrip: RoundTrip | undefined;

  private constructor(
    private readonly store: StoreServer,
    private readonly relay: Relay | undefined,
  ) {}

  /** Opens an arena for `use`, and stops everything in it afterwards. */
  static async with<Value>(name: StoreName, route: Route, use: (arena: Arena) => Promise<Value>): Promise<Value> {
    const store = await STORES[name]();
    const isRelayed = route !== 'direct' && store.service;
    const relay = isRelayed ? await startRelay(store.service.port, route === 'far' ? FAR_HOLD_MS : 0) : undefined;
    const arena = new Arena(store, relay);
    return use(arena).finally(() => arena.close());
  }

  /** Starts an entrant on an empty store of its own. */
  async enter(entrant: Entrant): Promise<Cluster> {
    progress(`starting ${entrant.name}`);
    const direct = await this.store.newSpace(this.clusters.length);
    const space = this.relay?.redirect(direct) ?? direct;
    if (this.relay) this.roundTrip ??= { directMs: await roundTripMs(direct), relayedMs: await roundTripMs(space) };
    const options = {
      properties: { ...space, ...entrant.properties },
      runtimeArgs: entrant.runtimeArgs,
      env: PLAIN_NODE,
    };
    const nodes: RunningCoordinator[] = [];
    const cluster = { entrant, nodes };
    this.clusters.push(cluster);
    while (nodes.length < (entrant.nodes ?? 1)) nodes.push(await LAUNCHERS[entrant.kind ?? 'verdict'](options));
    return cluster;
  }

  /** Measures the clusters in alternating turns, each on new connections. */
  async measure(runs: readonly (Cluster & Task)[], schedule: Schedule): Promise<Result[]> {
    const contenders: Contender[] = [];
    const cleanUps: (undefined | (() => void))[] = [];
    try {
      for (const { entrant, nodes, load: options, prepare } of runs) {
        const load = await Load.connect({ ...options, ports: nodes.map(({ port }) => port) });
        contenders.push({
          name: entrant.name,
          load,
          programs: nodes.map(({ program }) => program),
          warmsSlowly: entrant.kind === 'java',
          inFlight: options.rate === undefined ? (options.inFlight ?? WORKLOADS[options.workload].inFlight) : 0,
          counts: async () => ({ ...(await this.store.counts()), roundTrips: await this.relay?.roundTrips() }),
        });
        cleanUps.push(await prepare?.(load, nodes[0] as RunningCoordinator));
      }
      const samples = await alternate(contenders, schedule);
      // So that the next load does not pay for this one. A backlog that stays is in the samples.
      await until('phase two', () => contenders.every(({ load }) => load.backlog === 0), DRAIN_MS_MAX).catch(() => {});
      return runs.map(({ entrant, nodes }, index) => ({
        name: entrant.name,
        samples: samples[index] ?? [],
        startMs: nodes[0]?.startMs ?? Number.NaN,
        roundTrip: this.roundTrip,
      }));
    } finally {
      for (const cleanUp of cleanUps) cleanUp?.();
      for (const { load } of contenders) await load.close();
    }
  }

  private async close(): Promise<void> {
    for (const { entrant, nodes } of this.clusters) {
      // Verdict is let to exit by itself, which is when `--cpu-prof` writes its file.
      for (const { program } of nodes) await program.stop(entrant.kind === 'java' ? 'SIGKILL' : 'SIGTERM');
    }
    await this.relay?.program.stop();
    await this.store.service?.stop();
  }
}

/** Starts each entrant on an empty store, and measures them in alternating turns. */
export const contest = (
  store: StoreName,
  entrants: readonly (Entrant & Task)[],
  schedule: Schedule,
  route: Route = 'direct',
): Promise<Result[]> =>
  Arena.with(store, route, async (arena) => {
    const runs: (Cluster & Task)[] = [];
    for (const entrant of entrants) runs.push({ ...entrant, ...(await arena.enter(entrant)) });
    return arena.measure(runs, schedule);
  });
