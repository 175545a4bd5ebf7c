// Every store, and the simulation's stand-in for a shared one, must give the reference's results to random scripts.
// STORE=redis runs one store, SEEDS=2000 runs more scripts, and SEED=17 runs that one.

import { test } from 'node:test';
import { startMariaDb, startPostgres, startRedis } from '#bench/rig/databases.js';
import { startMySql } from '#bench/rig/mysql.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { createSeataDatabase } from '#bench/rig/seata-schema.js';
import { openFileStore } from '#store/file/open.js';
import { openRedisStore } from '#store/redis/open.js';
import { openSqlStore } from '#store/sql/open.js';
import { ProcessClock, Scheduler } from '../../simulation/scheduler.js';
import { SharedStore } from '../../simulation/shared-store.js';
import { missing } from '../../support/needs.js';
import { seededRandom } from '../../support/random.js';
import { storeContext } from '../../support/stores.js';
import { singleAt } from '../redis/harness.js';
import { optionsOf } from '../sql/harness.js';
import { compare } from './compare.js';

const { STORE, SEED, SEEDS } = process.env;

/** `count` nodes on the storage that `open(context)` opens. */
async function nodesOn(atEnd, count, open, beforeRestart = () => {}) {
  const openNode = (node) => open(storeContext({ self: { host: '127.0.0.1', port: 8091 + node } }));
  const stores = [];
  atEnd(() => Promise.all(stores.map((store) => store.close())));
  for (let node = 0; node < count; node++) stores.push(await openNode(node));
  async function restart(node) {
    await beforeRestart(stores[node]);
    await stores[node].close();
    stores[node] = await openNode(node);
  }
  return { stores, restart };
}

const file = (beforeRestart) => (atEnd) => {
  const dir = scratchFolder('comparison');
  const options = { dir, synced: true, compactAtBytes: 2 ** 26, liveBytesMax: 2 ** 30 };
  return nodesOn(atEnd, 1, (context) => openFileStore(options, context), beforeRestart);
};

const sql = (start) => async (atEnd) => {
  const server = await start();
  atEnd(() => server.service.stop());
  const options = optionsOf(await createSeataDatabase(server, 'seata', 'current'));
  return nodesOn(atEnd, 2, (context) => openSqlStore(options, context));
};

async function redis(atEnd) {
  const service = await startRedis();
  atEnd(() => service.stop());
  return nodesOn(atEnd, 2, (context) => openRedisStore(singleAt(service.port), context));
}

/** In simulated time, without faults. */
async function simulated(atEnd) {
  const scheduler = new Scheduler();
  const world = { scheduler, random: seededRandom(1), plan: { outcomeRetentionMs: 2 ** 40 }, strikes: () => false };
  const opening = SharedStore.open(world);
  let isOver = false;
  const running = scheduler.run(() => isOver);
  atEnd(() => {
    isOver = true;
    return running;
  });
  const shared = await opening;
  return nodesOn(atEnd, 2, () => ({
    ...shared.connect(new ProcessClock(scheduler), () => {}),
    listLocks: (filter, page) => shared.data.listLocks(filter, page),
  }));
}

const SUBJECTS = [
  ['file', 100, [], file()],
  ['file-compacted', 100, [], file((store) => store.compact())],
  ['simulation', 100, [], simulated],
  ['redis', 60, ['redis'], redis],
  ['mariadb', 40, ['mariadb'], sql(startMariaDb)],
  ['mysql', 40, ['mysql80'], sql(() => startMySql('8.0'))],
  ['postgres', 40, ['postgres'], sql(startPostgres)],
];

for (const [name, scripts, programs, prepare] of SUBJECTS) {
  if (STORE && !STORE.split(',').includes(name)) continue;
  test(`random scripts give the contract's results: ${name}`, { skip: missing(...programs) }, async () => {
    const seeds = SEED ? [Number(SEED)] : Array.from({ length: Number(SEEDS ?? scripts) }, (_, index) => index + 1);
    const endings = [];
    try {
      await compare(await prepare((ending) => endings.unshift(ending)), seeds);
    } finally {
      for (const ending of endings) await ending();
    }
  });
}
