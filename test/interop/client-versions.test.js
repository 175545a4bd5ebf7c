import assert from 'node:assert/strict';
import { test } from 'node:test';
import { verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { CLIENT_VERSIONS } from './clients.artifacts.js';
import { checkLockConflict, checkTcc } from './scenarios.js';
import { directTo, startStockClient } from './stock-client.js';

for (const version of CLIENT_VERSIONS) {
  test(`stock client ${version}`, { skip: missing('java') }, async (t) => {
    const node = await verdictFor(t);
    const puppet = await startStockClient(t, { version, properties: directTo(node.port) });

    await t.test('commits and rolls back TCC', () => checkTcc(puppet));
    await t.test('recognises a lock conflict', () => checkLockConflict(puppet));

    await t.test('recognises a conflict with a holder that is rolling back', async () => {
      const [holder, rival] = [await puppet.ask('begin', 60_000), await puppet.ask('begin', 60_000)];
      await puppet.ask('lock', holder, 't:1');
      await puppet.ask('refuse', true);
      assert.equal(await puppet.ask('rollback', holder), 'RollbackRetrying');
      const code = (await puppet.ask('lock', rival, 't:1', '{"autoCommit":false}')).split(' ')[2];
      assert.equal(code, version >= '1.5' ? 'LockKeyConflictFailFast' : 'LockKeyConflict');
      await puppet.ask('refuse', false);
    });

    await t.test('throws when it commits a transaction that was rolled back', async () => {
      assert.match(await puppet.ask('business', 'late', 'overtaken'), /^threw /);
      assert.deepEqual(puppet.events(puppet.events('late')[0]), ['cancel late']);
    });

    await t.test('gets every answer when its requests are merged', async () => {
      const xid = await puppet.ask('begin', 60_000);
      const ids = await Promise.all(Array.from({ length: 40 }, (_, pk) => puppet.ask('lock', xid, `many:${pk}`)));
      assert.equal(await puppet.ask('rollback', xid), 'Rollbacked');
      assert.deepEqual(
        puppet.events(xid),
        ids
          .sort()
          .reverse()
          .map((id) => `rollback ${id}`),
      );
    });
  });
}
