// A stock Java client moves money in AT mode while nodes are killed. The books are the judge.
import { setTimeout as sleep } from 'node:timers/promises';
import { openBank } from '../interop/scenarios.js';
import { directTo } from '../interop/stock-client.js';
import { seededRandom } from '../support/random.js';
import { untilEmpty } from './backends.js';
import { startCluster } from './cluster.js';

const AMOUNT_MAX = 100;
const BATCH = { threads: 6, count: 60, abortPercent: 20 };
/** A stock client waits out its time limit for a reply that a dead node owes it. */
const IMPATIENT = { timeoutMs: 4000, 'transport.rpcTmRequestTimeout': 1500, 'transport.rpcRmRequestTimeout': 1500 };

/** `mariadb` holds the accounts, in two new databases named after `name`. */
export async function runBank(backend, { mariadb, name, kills, seed }) {
  const random = seededRandom(seed);
  const space = await backend.newSpace();
  const cluster = await startCluster(backend.nodes, space.properties);
  const cleanUps = [cluster.stop];
  try {
    const properties = { ...directTo(...cluster.ports), ...IMPATIENT };
    const bank = await openBank(
      { after: (action) => cleanUps.push(action) },
      { mariadb, name, accounts: 200, properties },
    );
    const tally = { committed: 0, sum: 0, aborted: 0, unknown: 0 };
    async function transfer() {
      for (const [key, count] of Object.entries(await bank.transfer(BATCH))) tally[key] += count;
    }

    await transfer();
    for (let round = 0; round < kills; round++) {
      const startMs = performance.now();
      await transfer();
      const node = random.pick(cluster.nodes);
      let isBack = false;
      const strike = async () => {
        await sleep((random.next() * (performance.now() - startMs)) / 4);
        await node.kill();
        await node.start().finally(() => (isBack = true));
      };
      const keepBusy = async () => {
        while (!isBack) await transfer();
      };
      await Promise.all([strike(), keepBusy()]);
    }
    await transfer();

    const left = await untilEmpty(space, 120_000);
    const [from, to] = await bank.settledTotals();
    const violations = left.map((line) => `still in the store: ${line}`);
    if (from + to !== 0) violations.push(`${-from} was taken, but ${to} arrived`);
    if (to < tally.sum || to > tally.sum + tally.unknown * AMOUNT_MAX) {
      violations.push(`${to} arrived, but the TM saw ${tally.sum} committed and ${tally.unknown} transfers in doubt`);
    }
    if (tally.committed < kills * 10) violations.push(`only ${tally.committed} transfers were committed`);
    return { violations, ...tally, moved: to };
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}
