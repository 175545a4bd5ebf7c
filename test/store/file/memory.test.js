import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { ROOT, scratchFolder } from '#bench/rig/paths.js';
import { liveBytesPossible } from '#store/file/memory.js';

const MiB = 2 ** 20;

/** Fills a store until it refuses, with texts decoded from bytes as a request's are. Prints how much heap that took. */
const script = (shape) => `
  import { StoreRefusal } from '#store/contract.js';
  import { openFileStore } from '#store/file/open.js';
  import { newBranch, newTransaction, storeContext } from './test/support/stores.js';
  const decoded = (text) => Buffer.from(text).toString();
  const rows = (count, format) => Array.from({ length: count }, (_, at) => format(at));
  const heap = () => (gc(), process.memoryUsage().heapUsed);
  const options = { dir: process.argv[1], synced: false, compactAtBytes: 2 ** 30, liveBytesMax: 2 ** 30 };
  const context = storeContext();
  const store = await openFileStore(options, context);
  const before = heap();
  let count = 0;
  function open() {
    const n = ++count;
    const { name = 'checkout', data = '', lockKeys = [] } = ${shape};
    const transaction = newTransaction(store, { name: decoded(name), applicationId: decoded('shop') });
    const branch = () => newBranch(store, { resourceId: decoded('jdbc:mysql://db/shop'), applicationData: decoded(data) });
    return [store.begin(transaction), ...lockKeys.map((key) => store.addBranch(transaction.xid, branch(), decoded(key)))];
  }
  try {
    for (;;) await Promise.all(rows(20, open).flat());
  } catch (error) {
    if (!(error instanceof StoreRefusal)) throw error;
  }
  console.log(JSON.stringify([heap() - before, context.log.lines[0].memoryMiB]));
  process.exit();`;

for (const [title, shape] of Object.entries({
  'transactions without branches': '{}',
  'ASCII contexts': "{ data: 'x'.repeat(20_000), lockKeys: [''] }",
  'contexts with one Chinese character': "{ data: '数' + 'x'.repeat(20_000), lockKeys: [''] }",
  'names with one Chinese character': "{ name: '数' + 'x'.repeat(9000) }",
  'usual AT transactions': "{ lockKeys: rows(2, (at) => 'account:' + n + '_' + at + ',-' + n + '_' + at) }",
  'many small branches': "{ lockKeys: rows(40, (at) => 't:' + n + '_' + at) }",
  'branches that ask for the same rows': "{ lockKeys: rows(2, () => 't:' + rows(100, (at) => n + '_' + at)) }",
  'many rows': "{ lockKeys: ['account:' + rows(500, (at) => n + '_' + at)] }",
  'a group for each row':
    "{ lockKeys: [rows(500, (at) => '很长的表名_of_an_account:' + n + '_0123456789_' + at).join(';')] }",
})) {
  test(`with a small heap, ${title} are refused within the budget`, () => {
    const flags = ['--max-old-space-size=64', '--expose-gc', '--input-type=module'];
    const output = execFileSync(process.execPath, [...flags, '-e', script(shape), scratchFolder('memory')], {
      cwd: ROOT,
    });
    const [usedBytes, budgetMiB] = JSON.parse(output);
    assert.equal(budgetMiB, 32);
    const share = usedBytes / MiB / budgetMiB;
    assert.ok(share > 0.3 && share < 1.05, `the heap grew by ${share} of the budget`);
  });
}

test('the budget follows the heap and the container', () => {
  const possible = (heap, container) =>
    liveBytesPossible({ heapBytes: heap * MiB, containerBytes: container * MiB }) / MiB;
  assert.deepEqual([possible(400, Infinity), possible(4096, 512), possible(4096, 64)], [256, 208, 8]);
});
