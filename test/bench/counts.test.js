// What one transaction costs the store, as the benchmark counts it: by a relay, and by the store's own server.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Arena, VERDICT } from '#bench/contest.js';
import { missing } from '../support/needs.js';

/** A begin, two registers and a commit. Clean-up adds one at most, and upkeep a little. */
const [STEPS, MOST] = [4, 5.5];

for (const [store, program] of Object.entries({
  mariadb: 'mariadb',
  mysql: 'mysql80',
  postgres: 'postgres',
  redis: 'redis',
})) {
  test(
    `${store}: alone, a transaction takes one round trip and one commit for each step`,
    { skip: missing(program) },
    () =>
      Arena.with(store, 'counted', async (arena) => {
        const cluster = await arena.enter(VERDICT);
        for (const workload of ['tcc', 'at']) {
          const [{ samples }] = await arena.measure([{ ...cluster, load: { workload, inFlight: 1 } }], {
            warmUpSeconds: 0.5,
            rounds: 1,
            seconds: 2,
          });
          const [{ roundTrips, commits }] = samples;
          for (const count of store === 'redis' ? [roundTrips] : [roundTrips, commits]) {
            assert.ok(
              count >= STEPS - 0.1 && count <= MOST,
              `${workload}: ${roundTrips} round trips and ${commits} commits`,
            );
          }
        }
      }),
  );
}
