import { setTimeout as sleep } from 'node:timers/promises';
import { asFlags, startVerdict, VERDICT_MAIN } from '#bench/rig/coordinators.js';
import { Program } from '#bench/rig/programs.js';
import { hasEnded } from './backends.js';
import { StoreProxy } from './proxy.js';

/** A Verdict process that comes back on the same port and store. */
export class Node {
  kills = 0;

  constructor(properties, proxy) {
    this.properties = proxy?.redirect(properties) ?? properties;
    this.proxy = proxy;
  }

  async start() {
    return Object.assign(this, await startVerdict({ properties: this.properties, port: this.port, dir: this.dir }));
  }

  /** Returns how the process ended: SIGKILL, unless it had ended by itself. */
  kill() {
    this.kills++;
    return this.program.stop('SIGKILL');
  }

  /** Starts a process and kills it at some point of its start, which includes recovery. */
  async killWhileStarting(random) {
    const args = [
      VERDICT_MAIN,
      '--bind',
      '127.0.0.1',
      '-p',
      `${this.port}`,
      ...asFlags({ 'metrics.enabled': false, ...this.properties }),
    ];
    this.program = new Program(process.execPath, args, { cwd: this.dir });
    await sleep(this.startMs * (0.5 + random.next() / 2));
    return this.kill();
  }

  get hasEnded() {
    return hasEnded(this.program);
  }
}

/** Nodes on one store. With `storePort`, each reaches it through a proxy of its own. */
export async function startCluster(count, properties, storePort) {
  const nodes = [];
  const stop = async () => {
    for (const node of nodes) await node.kill().then(() => node.proxy?.close());
  };
  const start = async () =>
    nodes.push(await new Node(properties, storePort && (await StoreProxy.start(storePort))).start());
  const failed = (await Promise.allSettled(Array.from({ length: count }, start))).find(({ reason }) => reason);
  if (failed) await stop().then(() => Promise.reject(failed.reason));
  return { nodes, ports: nodes.map(({ port }) => port), stop };
}
