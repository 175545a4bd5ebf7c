import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startJavaTc } from '#bench/rig/coordinators.js';
import { until } from '#bench/rig/programs.js';
import { abandonRollback, resultOf, startBench } from '../server/tools/commands.js';
import { missing } from '../support/needs.js';

test("verdict bench loads the Java TC, and does not touch an application's transaction", {
  skip: missing('java'),
}, async (t) => {
  const { program, port } = await startJavaTc({ properties: { 'logging.level.io.seata.server.coordinator': 'info' } });
  t.after(() => program.stop());
  const { xid, tm, reconnect } = await abandonRollback(port);
  for (const workload of ['tcc', 'hot']) {
    const { answeredPerSecond } = await resultOf(
      startBench(port, '--workload', workload, '--rate', '20', '--seconds', '2'),
    );
    assert.ok(answeredPerSecond > 0);
  }
  // The Java TC logs each begin, and the end of each commit, which for AT comes after the TM's reply.
  const count = (pattern) => program.output.match(pattern)?.length ?? 0;
  assert.equal(count(/Begin new global transaction applicationId: verdict-bench/g), 80);
  await until('every commit to end', () => count(/Committing global transaction is successfully done/g) === 80);
  assert.equal(await tm.status(xid), 'RollbackRetrying');
  const rm = await reconnect();
  await until('its own RM to be called', () => rm.callsFor(xid).length > 0);
});
