import { setTimeout as sleep } from 'node:timers/promises';
import { check, describeViolation } from '../checker/check.js';
import { seededRandom } from '../support/random.js';
import { untilEmpty } from './backends.js';
import { startCluster } from './cluster.js';
import { FAULTS } from './faults.js';
import { Traffic } from './traffic.js';

/** Between two faults, so that each strikes a cluster that is at work. */
const COMMITS_BETWEEN = 100;
const RECOVERY_MS_MAX = 90_000;
const OUTCOME_RETENTION_MS = 3_600_000;

const SETTINGS = {
  'verdict.outcome.retentionMs': OUTCOME_RETENTION_MS,
  // So that kills also land in compactions.
  'verdict.store.file.compactAtMiB': 1,
  'server.recovery.committingRetryPeriod': 100,
  'server.recovery.asyncCommittingRetryPeriod': 100,
  'server.recovery.rollbackingRetryPeriod': 100,
};

/** Applies `faults` in turn to a cluster under load, lets it come to rest, and judges what clients saw. */
export async function runTrial(backend, faults, seed, onRound = () => {}) {
  const random = seededRandom(seed);
  const space = await backend.newSpace();
  const proxied = faults.includes(FAULTS.cut) ? backend.service.port : undefined;
  const cluster = await startCluster(backend.nodes, { ...space.properties, ...SETTINGS }, proxied);
  const { nodes } = cluster;
  const traffic = new Traffic(cluster.ports, seededRandom(seed + 1));
  const { history } = traffic;

  async function untilAtWork() {
    const goal = traffic.commits + COMMITS_BETWEEN + random.below(COMMITS_BETWEEN);
    const isAtWork = () => {
      const ended = nodes.find(({ hasEnded }) => hasEnded);
      if (ended) throw new Error(`A node ended by itself:\n${ended.program.output.slice(-3000)}`);
      return traffic.commits >= goal;
    };
    await nodes[0].program.until('transactions to commit', isAtWork, RECOVERY_MS_MAX);
  }

  try {
    for (const [round, fault] of faults.entries()) {
      await untilAtWork();
      await sleep(random.below(100));
      await fault.apply({ backend, space, nodes, random }, round);
      onRound(round + 1);
    }
    await untilAtWork();
    await traffic.stopWork();
    const left = await untilEmpty(space, RECOVERY_MS_MAX);
    history.bound('the count of unanswered status requests at rest', await traffic.askOutcomes(), 0);
    history.remains([], []);
    const violations = [
      ...left.map((line) => `promise 5: still in the store: ${line}`),
      ...check(history, { outcomeRetention: OUTCOME_RETENTION_MS }).map(describeViolation),
    ];
    return { violations, history, commits: traffic.commits, kills: nodes.reduce((sum, { kills }) => sum + kills, 0) };
  } finally {
    await cluster.stop();
    await traffic.close();
  }
}
