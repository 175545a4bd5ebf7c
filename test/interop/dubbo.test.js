import assert from 'node:assert/strict';
import { test } from 'node:test';
import { freePort } from '#bench/rig/programs.js';
import { verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { DUBBO_CLIENT_VERSIONS, dubboClient } from './dubbo.artifacts.js';
import { directTo, startStockClient } from './stock-client.js';

for (const version of DUBBO_CLIENT_VERSIONS) {
  test(`TCC over Dubbo with stock client ${version}`, { skip: missing('java') }, async (t) => {
    const node = await verdictFor(t);
    const common = { ...directTo(node.port), providerPort: await freePort() };
    const start = (app) =>
      startStockClient(t, { main: 'Dubbo', version, artifacts: dubboClient(version), properties: { ...common, app } });
    const account = await start('account');
    await node.program.waitFor(/client=account.*resources=debit/);
    const order = await start('order');
    async function assertHeard(xid, step) {
      await account.program.until(step, () => account.events(xid).length > 1, 90_000);
      assert.deepEqual(account.events(xid), ['try', step]);
    }

    await t.test('the provider confirms and cancels what the consumer registered', async () => {
      const [kept, undone] = [await order.ask('debit'), await order.ask('debit')];
      assert.equal(await order.ask('commit', kept), 'Committed', order.program.output);
      assert.equal(await order.ask('rollback', undone), 'Rollbacked');
      await assertHeard(kept, 'confirm');
      await assertHeard(undone, 'cancel');
      assert.doesNotMatch(node.program.output, /client=order.*resources=debit/);
    });

    await t.test('also after a restart without the consumer, beside another application with a "debit"', async () => {
      const xid = await order.ask('debit');
      await order.program.stop('SIGKILL');
      await node.restart();
      const namesake = await node.rm({ applicationId: 'a-namesake', resources: ['debit'] });
      await (await node.tm()).commit(xid);
      await account.ask('reconnect');
      await assertHeard(xid, 'confirm');
      assert.deepEqual(namesake.calls, []);
    });
  });
}
