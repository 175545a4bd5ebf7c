import assert from 'node:assert/strict';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { scratchFolder } from '#bench/rig/paths.js';
import { until } from '#bench/rig/programs.js';
import { apiOf, logIn } from '../admin/operator.js';
import { verdict, welcomeOf } from './commands.js';

test('the demo reads no settings, each of its incidents ends as it says, and it leaves nothing behind', async (t) => {
  const [cwd, temporary] = [scratchFolder('cwd'), scratchFolder('tmp')];
  writeFileSync(join(cwd, 'application.yml'), 'seata: { store: { mode: redis } }');
  const demo = verdict(['demo'], { cwd, env: { ...process.env, TMPDIR: temporary, STORE_MODE: 'db' } });
  t.after(() => demo.stop());
  const { url, port, password } = await welcomeOf(demo);
  const api = await apiOf(port, (await logIn(port, { username: 'seata', password })).body.data);
  const named = async (transactionName) =>
    (await api('GET', 'console/globalSession/query', { transactionName, withBranch: true, pageNum: 1, pageSize: 100 }))
      .data;
  const ended = (name) => until(`${name} to end`, async () => (await named(name)).length === 0);
  async function admin(...args) {
    const command = verdict(['admin', ...args, '--url', url, '--yes'], { env: { CONSOLE_USER_PASSWORD: password } });
    assert.equal(await command.exited, 0, command.output);
    return command.output;
  }

  await until('checkouts to meet the held row', async () => /stock\W+7\b/.test(await admin('hot')), 90_000);
  const [[refund], [coupon], [restock]] = await Promise.all(['refund', 'redeem-coupon', 'restock'].map(named));
  assert.match(await admin('show', refund.xid), /PhaseTwo_RollbackFailed_Unretryable/);
  await admin('retry', refund.xid);
  await ended('refund');

  assert.match(await admin('show', coupon.xid), /redeemCoupon/);

  await admin('force-delete', restock.xid);
  await ended('restock');

  assert.equal((await named('award-points')).length, 12);
  demo.child.stdin.write('\n');
  await ended('award-points');

  assert.equal(readdirSync(temporary).length, 1);
  assert.equal(await demo.stop('SIGINT'), 0, demo.output);
  assert.deepEqual([readdirSync(temporary), readdirSync(cwd)], [[], ['application.yml']]);
});
