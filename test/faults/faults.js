// What can be done to a running cluster. Each fault ends with everything running again.
import assert from 'node:assert/strict';
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '#bench/rig/programs.js';
import { LEASE_MS } from '#store/contract.js';
import { hasEnded, PLAIN_STORES, SINGLE_SERVERS, SQL_PAIRS } from './backends.js';
import { VOLUME } from './volume.js';

/** Short or long: beyond a lease, peers take over while the victim still believes in its work. */
const outageMs = (random) => (random.chance(0.5) ? 100 + random.below(900) : LEASE_MS + random.below(2000));

async function kill({ nodes, random }) {
  const victims = random.chance(0.15) ? nodes : [random.pick(nodes)];
  const endings = await Promise.all(victims.map((node) => node.kill()));
  if (random.chance(0.15)) endings.push(await victims[0].killWhileStarting(random));
  for (const ending of endings) assert.equal(ending, 'SIGKILL', victims[0].program.output);
  await Promise.all(victims.map((node) => node.start()));
}

async function freezeFor({ program }, ms) {
  program.signal('SIGSTOP');
  await sleep(ms);
  program.signal('SIGCONT');
}

const freeze = ({ nodes, random }) => freezeFor(random.pick(nodes), outageMs(random));

/** Long enough for the store to give up on the node's sessions, and for the node to take its clients for dead. */
async function longFreeze({ nodes, random }) {
  await sleep(1000); // For the load to reach its full rate.
  await freezeFor(random.pick(nodes), 2000 + random.below(28_000));
}

/** One node is the last release and one is this. A rolling restart makes them change places. */
async function mixed(scene, round) {
  if (round % 3 > 0) return (round % 3 === 1 ? kill : freeze)(scene);
  for (const node of scene.nodes) {
    assert.equal(await node.program.stop('SIGTERM'), 0, node.program.output);
    node.released = !node.released;
    await node.start();
  }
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

/** `rounds` is how often a full run applies it to each store, and `needs` is what it asks of the trial. */
export const FAULTS = {
  kill: { apply: kill, stores: [...PLAIN_STORES, 'galera'], rounds: 60 },
  freeze: { apply: freeze, stores: [...PLAIN_STORES, 'galera', 'pgbouncer'], rounds: 8 },
  'long-freeze': { apply: longFreeze, stores: ['mysql', 'postgres'], rounds: 4, needs: { workers: 256 } },
  cut: { apply: cut, stores: [...SINGLE_SERVERS, 'pgbouncer'], rounds: 20, needs: { proxied: true } },
  restart: {
    apply: ({ backend }, round) => backend.restart(round),
    stores: [...SINGLE_SERVERS, ...SQL_PAIRS, 'galera'],
    rounds: 5,
  },
  failover: {
    apply: ({ backend }) => backend.failover(),
    stores: [...SQL_PAIRS, 'redis-sentinel', 'redis-cluster'],
    rounds: 3,
  },
  'switch-over': { apply: ({ backend }) => backend.switchOver(), stores: SQL_PAIRS, rounds: 6 },
  mixed: { apply: mixed, stores: SINGLE_SERVERS, rounds: 12, needs: { withReleased: true } },
  volume: { apply: volume, stores: PLAIN_STORES, rounds: 2 },
};
