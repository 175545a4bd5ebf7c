import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startBackend } from '../faults/backends.js';
import { runBank } from '../faults/bank.js';
import { missing } from '../support/needs.js';

test('a stock AT client keeps its books while nodes are killed', { skip: missing('java', 'mariadb') }, async (t) => {
  const backend = await startBackend('mariadb');
  t.after(() => backend.stop());
  const { violations } = await runBank(backend, { mariadb: backend.server, name: 'bank', kills: 2, seed: 1 });
  assert.deepEqual(violations, []);
});
