import { setTimeout as sleep } from 'node:timers/promises';
import { asFlags, startVerdict, VERDICT_MAIN } from '#bench/rig/coordinators.js';
import { Program } from '#bench/rig/programs.js';
import { releasedMain } from '#bench/rig/released.js';
import { hasEnded } from './backends.js';
import { StoreProxy } from './proxy.js';

/** A Verdict process that comes back on the same port and store. */
export class Node {
  kills = 0;
  #earlierLog = '';

  /** `released` makes it the last release, and may be changed between two starts. */
  constructor(properties, proxy, released) {
    this.released = released;
    this.properties = proxy?.redirect(properties) ?? properties;
    this.proxy = proxy;
  }

  async start() {
    const { properties, port, dir, released, log } = this;
    this.#earlierLog = log;
    return Object.assign(this, await startVerdict({ properties, port, dir, released }));
  }

  /** What all its processes have printed. */
  get log() {
    return this.#earlierLog + (this.program?.output ?? '');
  }

  /** Returns how the process ended: SIGKILL, unless it had ended by itself. */
  kill() {
    this.kills++;
    return this.program.stop('SIGKILL');
  }

  /** Starts a process and kills it at some point of its start, which includes recovery. */
  async killWhileStarting(random) {
    const args = [
      this.released ? await releasedMain() : VERDICT_MAIN,
      '--bind',
      '127.0.0.1',
      '-p',
      `${this.port}`,
      ...asFlags({ 'metrics.enabled': false, ...this.properties }),
    ];
    this.#earlierLog = this.log;
    this.program = new Program(process.execPath, args, { cwd: this.dir });
    await sleep(this.startMs * (0.5 + random.next() / 2));
    return this.kill();
  }

  get hasEnded() {
    return hasEnded(this.program);
  }
}

/**
 * Nodes on one store. With `storePort`, each reaches it through a proxy of its own. With `withReleased`, the first
 * is the last release, and sets the store up before the others come. `overridesFor(index)` gives one node's settings.
 */
export async function startCluster(count, properties, storePort, { withReleased, overridesFor } = {}) {
  const nodes = [];
  const stop = async () => {
    for (const node of nodes) await node.kill().then(() => node.proxy?.close());
  };
  async function start(index) {
    const own = { ...properties, ...overridesFor?.(index) };
    const proxy = storePort && (await StoreProxy.start(storePort));
    nodes.push(await new Node(own, proxy, withReleased && index === 0).start());
  }
  const indexes = [...Array(count).keys()];
  if (withReleased) await start(indexes.shift());
  const failed = (await Promise.allSettled(indexes.map(start))).find(({ reason }) => reason);
  if (failed) await stop().then(() => Promise.reject(failed.reason));
  return { nodes, ports: nodes.map(({ port }) => port), stop };
}
