import assert from 'node:assert/strict';
import { test } from 'node:test';
import { load } from './deployment.js';

const nearest = async (deployment) => (await load(deployment)).warnings.map(({ fields }) => fields.nearest);

for (const [written, meant] of [
  ['seata.store.mdoe', 'seata.store.mode'],
  ['seata.stroe.file.flush-disk-mode', 'seata.store.file.flushDiskMode'],
  ['seata.store.file.directory', 'seata.store.file.dir'],
  ['seata.server.retry-dead-treshold', 'seata.server.retryDeadThreshold'],
  ['store.mode', 'seata.store.mode'],
  ['seata.registry.store.mode', 'seata.store.mode'],
  ['seata.undo.log-save-days', 'seata.server.undo.logSaveDays'],
  ['seata.server.port', 'server.port'],
  ['verdict.lock.wait', 'verdict.lock.waitMs'],
  ['verdict.frobnicate', undefined],
]) {
  test(`${written} in application.yml is not used, and gets a warning`, async () => {
    const { warnings, settings } = await load({ files: { 'application.yml': `\n${written}: db` } });
    assert.deepEqual(warnings[0].fields, { key: written, from: 'application.yml:2', nearest: meant });
    assert.deepEqual(settings, (await load()).settings);
  });
}

test('typos are noticed in properties, variables and plain files too', async () => {
  assert.deepEqual(await nearest({ args: ['-Dstore.mod=db'] }), ['store.mode']);
  assert.deepEqual(await nearest({ env: { VERDICT_LOG_LEVL: 'warn', SEATA_HOME: '/opt', STORE: 'x' } }), [
    'verdict.log.level',
  ]);
  assert.deepEqual(await nearest({ files: { 'file.conf': 'store { mod = db }' } }), ['store.mode']);
});

test('keys without meaning share one line', async () => {
  const conf = 'transport.threadFactory { bossThreadSize = 1, shareBossWorker = false }\nserver.retryDeadThreshold = 1';
  const { notices } = await load({ files: { 'file.conf': conf }, args: ['-Dfile.encoding=UTF-8'] });
  assert.deepEqual(
    notices.map(({ level, fields }) => [level, fields]),
    [['info', { count: 4, keys: 'file.encoding,transport.threadFactory.*,server.retryDeadThreshold' }]],
  );
});

test('a key that confined the old console is not passed over in the summary', async () => {
  const { warnings } = await load({ files: { 'application.yml': 'server.address: 127.0.0.1' } });
  assert.match(warnings[0].message, /wherever Verdict listens/);
});
