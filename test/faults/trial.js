import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { check, describeViolation } from '../checker/check.js';
import { seededRandom } from '../support/random.js';
import { untilEmpty } from './backends.js';
import { startCluster } from './cluster.js';
import { Traffic } from './traffic.js';

/** Between two faults, so that each strikes a cluster that is at work. */
const COMMITS_BETWEEN = 100;
/** MySQL sleeps for a minute when its disk is full, however soon there is room again. */
const RECOVERY_MS_MAX = 150_000;
const OUTCOME_RETENTION_MS = 3_600_000;
const HISTORIES_SHOWN = 20;

const SETTINGS = {
  'verdict.outcome.retentionMs': OUTCOME_RETENTION_MS,
  // So that kills also land in compactions.
  'verdict.store.file.compactAtMiB': 1,
  'server.recovery.committingRetryPeriod': 100,
  'server.recovery.asyncCommittingRetryPeriod': 100,
  'server.recovery.rollbackingRetryPeriod': 100,
};

/** What clients saw of the transactions that the violations name, and all that the nodes logged. */
function evidenceOf(violations, history, nodes) {
  const xids = [...new Set(violations.join(' ').match(/[\d.]+:\d+:\d+/g))].slice(0, HISTORIES_SHOWN);
  return [
    violations.join('\n'),
    `Times are milliseconds since ${new Date(performance.timeOrigin).toISOString()}.`,
    ...xids.map((xid) => inspect(history.transactions.get(xid), { depth: 6, breakLength: 160 })),
    ...nodes.map(({ port, log }) => `The node on port ${port}:\n${log}`),
  ].join('\n\n');
}

/** Applies `faults` in turn to a cluster under load, lets it come to rest, and judges what clients saw. */
export async function runTrial(backend, faults, seed) {
  const random = seededRandom(seed);
  const { proxied, withReleased, workers } = Object.assign({}, ...faults.map(({ needs }) => needs));
  const space = await backend.newSpace();
  const storePort = proxied ? backend.service.port : undefined;
  const options = { withReleased, overridesFor: space.propertiesOfNode };
  const cluster = await startCluster(backend.nodes, { ...space.properties, ...SETTINGS }, storePort, options);
  const { nodes } = cluster;
  // The last release ends some sagas wrongly, which is no fault of the nodes beside it.
  const traffic = new Traffic(cluster.ports, seededRandom(seed + 1), { workers, withSagas: !withReleased });
  const { history } = traffic;

  async function untilAtWork() {
    const goal = traffic.commits + COMMITS_BETWEEN + random.below(COMMITS_BETWEEN);
    const sinceMs = performance.now();
    for (const { program, port } of nodes) {
      const isAtWork = () => {
        const ended = nodes.find(({ hasEnded }) => hasEnded);
        if (ended) throw new Error(`A node ended by itself:\n${ended.program.output.slice(-3000)}`);
        return traffic.commits >= goal && traffic.lastCommitMs.get(port) > sinceMs;
      };
      await program.until(`the node on port ${port} to commit transactions`, isAtWork, RECOVERY_MS_MAX);
    }
  }

  try {
    for (const [round, fault] of faults.entries()) {
      await untilAtWork();
      await sleep(random.below(100));
      await fault.apply({ backend, space, nodes, random }, round);
    }
    await untilAtWork();
    await traffic.stopWork();
    const left = await untilEmpty(space, RECOVERY_MS_MAX);
    history.bound('the count of unanswered status requests at rest', await traffic.askOutcomes(), 0);
    history.remains([], []);
    const violations = [
      ...check(history, { outcomeRetention: OUTCOME_RETENTION_MS }).map(describeViolation),
      ...left.map((line) => `promise 5: still in the store: ${line}`),
      ...((await space.divergence?.()) ?? []),
    ];
    const kills = nodes.reduce((sum, node) => sum + node.kills, 0);
    return {
      violations,
      evidence: () => evidenceOf(violations, history, nodes),
      counts: { transactions: history.transactions.size, commits: traffic.commits, sagas: traffic.sagas.count, kills },
    };
  } finally {
    await cluster.stop();
    await traffic.close();
  }
}
