// What can be done to a running cluster. Each fault ends with everything running again.
import assert from 'node:assert/strict';
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '#bench/rig/programs.js';
import { LEASE_MS } from '#store/contract.js';
import { hasEnded, SHARED_STORES } from './backends.js';
import { VOLUME } from './volume.js';

const PLAIN_STORES = ['file', ...SHARED_STORES];
export const ALL_STORES = [...PLAIN_STORES, 'redis-sentinel', 'redis-cluster'];

/** Short or long: beyond a lease, peers take over while the victim still believes in its work. */
const outageMs = (random) => (random.chance(0.5) ? 100 + random.below(900) : LEASE_MS + random.below(2000));

async function kill({ nodes, random }) {
  const victims = random.chance(0.15) ? nodes : [random.pick(nodes)];
  const endings = await Promise.all(victims.map((node) => node.kill()));
  if (random.chance(0.15)) endings.push(await victims[0].killWhileStarting(random));
  for (const ending of endings) assert.equal(ending, 'SIGKILL', victims[0].program.output);
  await Promise.all(victims.map((node) => node.start()));
}

async function freeze({ nodes, random }) {
  const { program } = random.pick(nodes);
  program.signal('SIGSTOP');
  await sleep(outageMs(random));
  program.signal('SIGCONT');
}

async function cut({ nodes, random }, round) {
  const { proxy } = random.pick(nodes);
  const ways = [
    () => proxy.loseReplies(),
    () => proxy.deliverLate(200 + random.below(1500)),
    () => proxy.reset(),
    () => proxy.stall(outageMs(random)),
  ];
  await ways[round % ways.length]();
}

async function restart({ backend }) {
  await backend.service.stop();
  await backend.service.start();
}

async function failover({ backend: { topology } }) {
  const former = await topology.master();
  await former.stop();
  await topology.master({ former });
  await former.start();
  await topology.settled();
}

function fillVolume(path) {
  for (const size of [2 ** 22, 2 ** 12]) {
    const piece = Buffer.alloc(size);
    assert.throws(() => {
      for (;;) appendFileSync(path, piece);
    }, /ENOSPC/);
  }
}

async function volume({ backend: { service }, nodes }) {
  const ballast = join(VOLUME, 'ballast');
  const { program } = service ?? nodes[0];
  program.output = '';
  const isHit = () => {
    fillVolume(ballast);
    return /no space left|short write|is full/i.test(program.output);
  };
  await until('a write to fail for lack of space', isHit, 60_000);
  await sleep(500);
  // The file store promises to stop. A database may stop too, or wait.
  if (!service) assert.equal(await program.exited, 1);
  rmSync(ballast);
  if (hasEnded(program)) await (service ?? nodes[0]).start();
}

/** `rounds` is how often a full run applies it to each store. */
export const FAULTS = {
  kill: { apply: kill, stores: PLAIN_STORES, rounds: 60 },
  freeze: { apply: freeze, stores: PLAIN_STORES, rounds: 8 },
  cut: { apply: cut, stores: SHARED_STORES, rounds: 20 },
  restart: { apply: restart, stores: SHARED_STORES, rounds: 5 },
  failover: { apply: failover, stores: ['redis-sentinel', 'redis-cluster'], rounds: 3 },
  volume: { apply: volume, stores: PLAIN_STORES, rounds: 2 },
};
