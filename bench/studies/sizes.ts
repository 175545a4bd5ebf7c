// Does any cost grow faster than its job? Each case runs at one size and at ten times that, in each store.

import { setTimeout as sleep } from 'node:timers/promises';
import { machineTimes } from '../machine.js';
import { ownCpuMs, progress } from '../measure.js';
import { figure, table } from '../report.js';
import { startVerdict } from '../rig/coordinators.js';
import { STORES, type StoreName } from '../stores.js';
import { Actors, LOGIN, repeat } from './actors.js';

const AT_ONCE = 128;
/** Prime, so that stepping by it visits every place of a list once, in no order. */
const STRIDE = 7919;

/** Runs `work`, and notes what it costs under `name`. */
type Measure = (name: string, work: () => Promise<unknown>) => Promise<void>;
type Case = (actors: Actors, scale: number, measure: Measure) => Promise<void>;

const rows: Case = async (actors, scale, measure) => {
  for (const how of ['commit', 'rollback'] as const) {
    await measure(`1,000 rows in a branch: ${how}`, () =>
      repeat(5, async () => {
        const xid = await actors.begin();
        await actors.register(xid, actors.freshRows(1000 * scale));
        await actors.finish(xid, how);
      }),
    );
  }
  await measure('1,000 rows in a lock query', () => repeat(20, () => actors.query(actors.freshRows(1000 * scale))));
};

const context: Case = async (actors, scale, measure) => {
  const data = 'x'.repeat(6000 * scale);
  const transact = async (): Promise<void> => {
    const xid = await actors.begin();
    await actors.report(xid, await actors.register(xid, '', data), data);
    await actors.end(xid, 'commit');
  };
  await measure('6 KB of context: register, report, commit', () => repeat(300, transact, 8));
};

const branches: Case = async (actors, scale, measure) => {
  const kinds = [
    ['TCC branches: commit', () => '', 'commit'],
    ['AT branches: rollback', () => actors.freshRows(1), 'rollback'],
    ['AT branches on one row: rollback', () => 't:same', 'rollback'],
  ] as const;
  for (const [name, lockKey, how] of kinds) {
    await measure(`200 ${name}`, async () => {
      const xid = await actors.begin();
      await repeat(200 * scale, () => actors.register(xid, lockKey()));
      await actors.finish(xid, how);
    });
  }
  const xid = await actors.begin();
  await repeat(200 * scale, () => actors.register(xid, '', 'x'.repeat(300)), AT_ONCE);
  await measure('Beside 200 branches: their status', () => repeat(1000, () => actors.status(xid)));
  await actors.finish(xid, 'commit');
};

const timeouts: Case = (actors, scale, measure) =>
  measure('1,000 transactions time out', async () => {
    await repeat(1000 * scale, async () => actors.register(await actors.begin(2000), actors.freshRows(1)), AT_ONCE);
    await actors.allTold();
  });

const open: Case = async (actors, scale, measure) => {
  const xids: string[] = [];
  const start = async (): Promise<string> => {
    const xid = await actors.begin();
    await actors.register(xid, actors.freshRows(1));
    return xid;
  };
  await measure('10,000 transactions open', () =>
    repeat(10_000 * scale, async () => xids.push(await start()), AT_ONCE),
  );
  const transact = async (): Promise<unknown> => actors.end(await start(), 'commit');
  await measure('Beside 10,000 open: other transactions', () => repeat(3000, transact, AT_ONCE));
  await measure('Beside 10,000 open: 15 idle seconds', () => sleep(15_000));
  await measure('10,000 open: list and count them', () => actors.list('globalSession', 3));
  await measure('10,000 open: list and count their locks', () => actors.list('globalLock', 3));
  await measure('10,000 open: end in no order', async () => {
    await repeat(xids.length, (index) => actors.end(xids[(index * STRIDE) % xids.length] as string, 'commit'), AT_ONCE);
    await actors.allTold();
  });
};

/** The CPU time in ms of each case, at both sizes. It is the node's and the store's together. */
async function costsIn(name: StoreName): Promise<Map<string, number[]>> {
  const store = await STORES[name]();
  const login = { 'console.user.username': LOGIN.username, 'console.user.password': LOGIN.password };
  const node = await startVerdict({ properties: { ...(await store.newSpace(0)), ...login } });
  const actors = await Actors.connect(node.port);
  const costs = new Map<string, number[]>();
  const othersCpuMs = (): number => machineTimes().busyMs - ownCpuMs();
  const measure: Measure = async (title, work) => {
    const startMs = othersCpuMs();
    await work();
    const spentMs = othersCpuMs() - startMs;
    costs.set(title, [...(costs.get(title) ?? []), spentMs]);
    progress(`${name}, ${title}: ${Math.round(spentMs)} ms`);
  };
  // So that the smaller size does not pay for compiling the code.
  for (const run of [rows, context, branches]) await run(actors, 1, (_title, work) => work().then(() => {}));
  for (const run of [rows, context, branches, timeouts, open]) {
    for (const scale of [1, 10]) await run(actors, scale, measure);
  }
  await actors.close();
  await node.program.stop('SIGTERM');
  await store.service?.stop();
  return costs;
}

export async function sizes(stores: readonly StoreName[]): Promise<string> {
  const costs: Map<string, number[]>[] = [];
  for (const name of stores) costs.push(await costsIn(name));
  const cell = ([small = 0, large = 0]: readonly number[] = []): string =>
    `${Math.round(small)} to ${Math.round(large)} ms: ${figure(large / small)}`;
  const lines = [...(costs[0]?.keys() ?? [])].map((title) => [title, ...costs.map((each) => cell(each.get(title)))]);
  return table([['CPU time at this size and at ten times it', ...stores], ...lines]);
}
