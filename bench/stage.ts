import { Load, type LoadOptions } from './load.js';
import { type Contender, progress } from './measure.js';
import { type Properties, type RunningCoordinator, startJavaTc, startVerdict } from './rig/coordinators.js';

export const STORES = ['file'] as const;
export type StoreName = (typeof STORES)[number];

export interface StageOptions extends Omit<LoadOptions, 'ports'> {
  readonly store: StoreName;
  /** Whether the Java TC runs beside Verdict, and whether its file store syncs. */
  readonly java?: 'default' | 'sync';
  /** Verdict's settings, beyond those for the store. */
  readonly properties?: Properties;
  readonly nodeArgs?: readonly string[];
}

/** Coordinators on fresh stores, each with a load connected to it. */
export interface Stage {
  readonly contenders: readonly (Contender & { readonly node: RunningCoordinator })[];
  close(): Promise<void>;
}

export async function setStage(options: StageOptions): Promise<Stage> {
  const nodes = new Map<string, RunningCoordinator>();
  nodes.set('Verdict', await startVerdict({ properties: options.properties, runtimeArgs: options.nodeArgs }));
  if (options.java) {
    progress('starting the Java TC');
    const flushMode = options.java === 'sync' ? 'sync' : 'async';
    nodes.set('Java TC', await startJavaTc({ properties: { 'store.file.flushDiskMode': flushMode } }));
  }
  const contenders = await Promise.all(
    [...nodes].map(async ([name, node]) => ({
      name,
      node,
      programs: [node.program],
      load: await Load.connect({ ...options, ports: [node.port] }),
    })),
  );
  async function close(): Promise<void> {
    for (const { name, load, programs } of contenders) {
      await load.close();
      for (const program of programs) program.signal('SIGCONT');
      // Verdict is let to exit by itself, which is when `--cpu-prof` writes its file.
      for (const program of programs) await program.stop(name === 'Verdict' ? 'SIGTERM' : 'SIGKILL');
    }
  }
  return { contenders, close };
}
