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

  const groupOf = async (name) =>
    JSON.parse(await admin('causes', '--json')).items.find(({ example }) => example.name === name);
  const [refunds, [coupon], [restock]] = await Promise.all(['refund', 'redeem-coupon', 'restock'].map(named));

  assert.equal(refunds.length, 3);
  assert.match(await admin('search', 'account:42'), /account:42 .* RollbackFailed/);
  await admin('retry-all', (await groupOf('refund')).id);
  await ended('refund');
  assert.match(await admin('show', refunds[0].xid), /PhaseTwo_RollbackFailed_Unretryable/);

  const { branchId } = coupon.branchSessionVOs.find(({ resourceId }) => resourceId === 'redeemCoupon');
  await admin('force-delete-branch', coupon.xid, branchId);
  await ended('redeem-coupon');
  assert.equal((await api('GET', 'verdict/transaction', { xid: coupon.xid })).data.outcome, 'Rollbacked');

  await until('restock to be flagged', async () => (await api('GET', 'verdict/conditions')).data.blocking > 0, 90_000);
  assert.equal((await groupOf('restock')).example.cause, 'blocking');
  await admin('rollback', restock.xid);
  await ended('restock');

  assert.equal((await named('award-points')).length, 12);
  demo.child.stdin.write('\n');
  await ended('award-points');

  assert.equal(readdirSync(temporary).length, 1);
  assert.equal(await demo.stop('SIGINT'), 0, demo.output);
  assert.deepEqual([readdirSync(temporary), readdirSync(cwd)], [[], ['application.yml']]);
});
