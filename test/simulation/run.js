// One run: start, work under faults, let the faults end, wait for everything to finish, and judge the history.

import { setImmediate as turn } from 'node:timers/promises';
import { GlobalStatus, nameOf } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';
import { FAILED, STOPPED } from '#server/core/transitions.js';
import { check } from '../checker/check.js';
import { FAULT_MS_MAX, scheduleFaults } from './faults.js';
import { APPLICATIONS, Instance } from './instance.js';
import { Machine } from './machine.js';
import { repair } from './operator.js';
import { SharedStore } from './shared-store.js';
import { runWorkload } from './workload.js';
import { World } from './world.js';

const SETTLE_MS_MAX = 300_000;
const POLL_MS = 2500;
const TAKEOVER_MS_MAX = 10_000;
/** Beyond a lock wait: a few flushes. */
const QUICK_REPLY_MS_MAX = 20;
/** Far above any sound run, so only a loop that takes no time reaches it. */
const EVENTS_MAX = 500_000;
const EVERYTHING = { offset: 0, limit: 10_000 };

const storeOf = ({ sharedStore, machines }) => sharedStore?.data ?? machines[0].node?.store;

const awaitsOperator = ({ status }) => FAILED.includes(status) || STOPPED.includes(status);

async function start(world) {
  const { plan, random } = world;
  if (plan.isShared) world.sharedStore = await SharedStore.open(world);
  for (let index = 1; index <= plan.machines; index++) world.machines.push(new Machine(world, `tc${index}`));
  for (const machine of world.machines) machine.start();
  await world.scheduler.sleep(50);
  for (const application of APPLICATIONS) {
    for (let count = 1 + random.below(3); count > 0; count--) {
      const machines = plan.isApart ? [random.pick(world.machines)] : world.machines;
      const instance = new Instance(world, application, machines);
      instance.isSick = count > 1 && !plan.isApart && world.strikes('an RM instance that keeps failing', instance.name);
      world.instances.push(instance);
    }
  }
}

const loadOf = (world) =>
  world.nodes().reduce((sum, { coordinator: { load } }) => sum + load.open + load.inPhaseTwo + load.attemptsRunning, 0);

/** Waits until no node has work, and none is in the store but what needs an operator. */
async function settle(world) {
  const { scheduler, plan, machines } = world;
  // Faults that have begun run their course, and late messages arrive.
  if (plan.rates.size + plan.timedFaults.length > 0) await scheduler.sleep(FAULT_MS_MAX + 7000);
  for (const untilMs = scheduler.nowMs + SETTLE_MS_MAX; scheduler.nowMs < untilMs; await scheduler.sleep(POLL_MS)) {
    if (machines.some(({ node, isRetired }) => !node && !isRetired)) continue;
    const { items } = await storeOf(world).listTransactions({}, EVERYTHING);
    if (loadOf(world) === 0 && items.every((one) => awaitsOperator(one) && !plan.repairs)) return;
    for (const transaction of items) repair(world, transaction);
  }
}

/** Asks how each transaction ended, after one last power cut. */
async function audit(world) {
  const { history, plan, machines } = world;
  if (plan.kind === 'file') {
    // What recovery reads is judged, whatever it then sets going.
    await storeOf(world)?.ping();
    machines[0].crash('a power cut');
    await machines[0].start();
  }
  const store = storeOf(world);
  if (store === undefined) throw new Error('The node does not start');
  const xids = [...history.transactions.keys()];
  const replies = xids.map((xid) => history.request({ type: MessageType.GlobalStatusRequest, xid }));
  const found = await Promise.all(xids.map((xid) => store.read(xid)));
  for (const [index, { status: globalStatus }] of found.entries()) {
    replies[index]({ type: MessageType.GlobalStatusResponse, globalStatus });
    world.trace?.(`in the end ${xids[index]} is ${nameOf(GlobalStatus, globalStatus)}`);
  }
  await history.recordRemains(store);
  return new Map(xids.map((xid, index) => [xid, found[index]]));
}

/** What is promised beyond the checker's sight: work that can be done is done, and in time. */
function checkEnds(world, ends) {
  const { plan, timings, retiredAtMs } = world;
  const violations = [];
  for (const [xid, { status, transaction }] of ends) {
    const report = (text) => violations.push({ promise: 5, xid, text });
    const isSaga = world.sagas.machines.has(xid);
    // XAER_NOTA counts as done only after a minute or more. The other branches must not wait for that.
    const isDelayed = world.xa.delayed.has(xid);
    if (transaction) {
      world.count('a transaction is left to an operator');
      const couldFinish =
        plan.repairs || (!isSaga && (plan.kind === 'takeover' || (plan.kind === 'apart' && !isDelayed)));
      const name = nameOf(GlobalStatus, status);
      if (couldFinish) report(`it was left as ${name}, though its RMs were sound: ${transaction.reason}`);
    }
    const { dueMs, toldMs, finishedMs } = timings.get(xid) ?? {};
    const tookMs = (isDelayed ? toldMs : finishedMs) - Math.max(dueMs, retiredAtMs);
    if (plan.kind === 'takeover' && !isSaga && tookMs > TAKEOVER_MS_MAX) report(`it took ${tookMs} ms to finish`);
  }
  return violations;
}

async function simulate(world) {
  const { plan, history } = world;
  world.count(`run ${plan.kind}`);
  await start(world);
  scheduleFaults(world);
  await runWorkload(world);
  world.isCalm = true;
  world.trace?.('** the faults end', true);
  await settle(world);
  history.bound('the number of transactions that nodes still work on', loadOf(world), 0);
  if (plan.kind === 'rogue') {
    history.bound(
      'the slowest reply that needs no RM, in ms,',
      world.slowestMs,
      plan.core.lockWaitMs + QUICK_REPLY_MS_MAX,
    );
  }
  const ends = await audit(world);
  const outcomeRetention = plan.outcomeRetentionMs === 0 ? 0 : Number.POSITIVE_INFINITY;
  const { parallelResources } = plan.core;
  return [...check(history, { outcomeRetention, parallelResources }), ...checkEnds(world, ends)];
}

/** Runs one seed. Only one may run at a time in a process, since each takes over the microtask queue. */
export async function runSeed(seed, { isTraced = false } = {}) {
  const world = new World(seed, isTraced);
  const { scheduler, plan, counts, lines, history } = world;
  const abort = (error) => world.abort(error);
  let violations;
  process.on('unhandledRejection', abort);
  simulate(world).then((found) => {
    violations = found;
  }, abort);
  await scheduler.run(() => violations || world.error || scheduler.events > EVENTS_MAX).catch(abort);
  await turn(); // Unhandled rejections are reported only now.
  process.off('unhandledRejection', abort);
  if (violations === undefined) abort(new Error(`The run was not over after ${EVENTS_MAX} events`));
  const { error } = world;
  const figures = { transactions: history.transactions.size, events: scheduler.events, simulatedMs: scheduler.nowMs };
  return {
    seed,
    plan,
    violations: violations ?? [],
    error,
    hasFailed: Boolean(error || violations.length),
    counts,
    lines,
    figures,
  };
}
