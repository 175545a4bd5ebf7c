// What a seed decides before the run starts. Each run has only some of the faults, so that none drowns the others.

import { transactions } from '#server/config/settings/transactions.js';
import { CHANCE_FAULTS, TIMED_FAULTS } from './faults.js';

const DEFAULTS = Object.fromEntries(Object.entries(transactions).map(([name, setting]) => [name, setting.default]));

/**
 * - file, async: one node on the file store, with and without syncs.
 * - cluster: several nodes on a shared store.
 * - takeover: a cluster whose only fault is that a node dies. Its peers have 10 s to finish its work.
 * - apart: a cluster without faults, where each RM knows one node. No retry limit may end a transaction.
 * - rogue: one sound node, whose RMs misbehave. Requests that need no RM must stay quick.
 */
const KINDS = ['file', 'file', 'file', 'file', 'async', 'cluster', 'cluster', 'cluster', 'takeover', 'apart', 'rogue'];
export const KIND_NAMES = [...new Set(KINDS)];

function chooseFaults(random, kind, isShared) {
  const where = isShared ? 'shared' : 'file';
  const chances = Object.entries({ ...CHANCE_FAULTS.any, ...CHANCE_FAULTS[where] });
  const timed = Object.entries({ ...TIMED_FAULTS.any, ...TIMED_FAULTS[where] });
  if (kind === 'takeover' || kind === 'apart') return { rates: new Map(), timedFaults: [] };
  const share = random.pick([0.25, 0.5, 0.8]);
  const isChosen = ([name]) => (kind !== 'rogue' || /RM|message|saga/.test(name)) && random.chance(share);
  return {
    rates: new Map(chances.filter(isChosen).map(([name, rate]) => [name, rate * random.pick([0.3, 1])])),
    timedFaults: timed.filter(isChosen),
  };
}

function chooseSettings(random, kind) {
  const sometimes = (probability, value, otherwise) => (random.chance(probability) ? value : otherwise);
  const limitMs = () => sometimes(kind === 'apart' ? 0.7 : 0.35, random.pick([0, 3000]), -1);
  return {
    ...DEFAULTS,
    lockWaitMs: random.pick([0, 25, 25, 200]),
    openTransactionsMax: kind === 'takeover' || kind === 'apart' ? 1000 : sometimes(0.1, 8, 1000),
    commitRetryLimitMs: limitMs(),
    rollbackRetryLimitMs: limitMs(),
    unlockOnRollbackFailure: random.chance(0.1),
    unlockOnRollbackRetryLimit: random.chance(0.1),
    xaNotFoundRetryMs: random.pick([0, 60_000]),
    parallelResources: random.chance(0.25),
  };
}

export function planRun(random) {
  const kind = random.pick(KINDS);
  const isShared = ['cluster', 'takeover', 'apart'].includes(kind);
  return {
    kind,
    isShared,
    machines: isShared ? 2 + random.below(2) : 1,
    ...chooseFaults(random, kind, isShared),
    core: chooseSettings(random, kind),
    crashes: kind === 'file' ? ['a kill', 'a power cut'] : ['a kill'],
    synced: kind !== 'async',
    /** Makes writes that span sectors, and in a few runs checkpoints that span flushes. */
    longData: 'x'.repeat(!isShared && random.chance(0.1) ? 60_000 : 700),
    paddingBytes: random.pick([0, 700, 4096]),
    compactAtBytes: random.pick([1000, 6000, 2 ** 26]),
    liveBytesMax: random.chance(0.1) ? 10_000 : 2 ** 30,
    outcomeRetentionMs: random.chance(0.1) ? 0 : 3_600_000,
    callTimeoutMs: random.pick([1000, 15_000]),
    reconnectMs: random.pick([2000, 10_000]),
    routesByXid: random.chance(0.5),
    /** Whether each instance of an application knows only one node. */
    isApart: kind === 'apart' || (kind === 'cluster' && random.chance(0.3)),
    /** The most that a sound RM takes to answer. */
    workMs: kind === 'takeover' ? random.pick([3, 700]) : 3,
    /** How long each call keeps an RM from the next. */
    turnMs: kind === 'takeover' || kind === 'apart' ? 0 : random.pick([0, 0, 20, 300]),
    hasNarrowWindows: kind !== 'takeover' && kind !== 'apart' && random.chance(0.4),
    repairs: kind !== 'apart' && random.chance(0.5),
    durationMs: random.pick([3000, 15_000]),
    bursts: 4 + random.below(10),
    burstSize: 8,
    rows: random.pick([2, 6, 40]),
    sagaShare: random.pick([0, 0.15, 0.6]),
  };
}
