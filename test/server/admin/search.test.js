import assert from 'node:assert/strict';
import { test } from 'node:test';
import { findLocks } from '#server/admin/search/search.js';
import { matchesRow, termsOf } from '#server/admin/search/terms.js';
import { MemoryDisk } from '../../support/memory-disk.js';
import { openOnDisk, openTransaction, RESOURCE } from '../../support/stores.js';

const XID = '10.0.4.11:8091:5639364095331999745';
const finds = (text, row) =>
  termsOf(text).rows.some((pattern) =>
    matchesRow(pattern, { resourceId: RESOURCE, table: 'account', pk: '42', ...row }),
  );

/** All of these name `account:42`. */
const PASTED = [
  ...['42', ' 42\n', '４２', '41,42', '41，42', ':42', 'account', '`account`', 'account:', 'ACCOUNT:42', 'account：42'],
  ...['account: 42', 'account:41,42', 'account:41, 42', 'ledger:9;account:42', 'ledger：9；account：42', 'account:42;'],
  ...[
    '`account`:42',
    '`account:42`',
    '"account":42',
    "'account:42'",
    '“account:42”',
    '[account]:42',
    'shop.account:42',
  ],
  ...['(account:42)', '「account：41、42」', 'account 42'],
  `${RESOURCE}^^^account^^^42`,
  `SEATA_ROW_LOCK_${RESOURCE}^^^account^^^42`,
  `rowKey="${RESOURCE}^^^ACCOUNT^^^42",`,
  `get global lock fail, xid:${XID}, lockKeys:account:42`,
  `09:30:00.123 ERROR [main] LockConflictException: get global lock fail, xid:${XID}, lockKeys:ledger:9;account:41,42\n\tat io.seata.X(X.java:1)`,
  `BranchRegisterRequest{xid='${XID}', branchType=AT, resourceId='${RESOURCE}', lockKey='account:42', applicationData='null'}`,
  `xid=${XID},branchType=AT,resourceId=${RESOURCE},lockKey=account:42`,
  `Global lock on [account:42] is holding by xid ${XID} branchId 5639364095331999746`,
  `row account:42 is locked by ${XID}, which is rolling back`,
];

test('a row is found however it is pasted, and its neighbours are not', () => {
  for (const text of PASTED) assert.ok(finds(text), text);
  for (const text of [
    '4',
    'account:420',
    'ledger:42',
    'account:9;ledger:42',
    'acc',
    XID,
    'jdbc:mysql://other/shop^^^account^^^42',
  ]) {
    assert.ok(!finds(text), text);
  }
});

test('keys that hold separators, and resources that hold a password, are found too', () => {
  for (const pk of ['a:b', '2026-03-01 09:30:00', '7_x,y', '订单１', 'A0EEBC99-9C0B'])
    assert.ok(finds(`account:${pk}`, { pk }), pk);
  assert.ok(finds('account:a0eebc99-9c0b', { pk: 'A0EEBC99-9C0B' }));
  const resourceId = 'app:secret@tcp(db:3306)/orders';
  for (const shown of [resourceId, resourceId.replace('secret', '***')])
    assert.ok(finds(`${shown}^^^account^^^42`, { resourceId }));
});

test('an xid or an id is picked out of a line, and a time of day is not one', () => {
  for (const xid of [XID, 'tc-0.seata.svc:8091:5639364095331999745', 'fd00::1:8091:5639364095331999745']) {
    for (const text of [xid, `"${xid}"`, `09:30:00 failed, xid:${xid}, lockKeys:t:1`, `xid = ${xid}.`, `[${xid}]`]) {
      assert.equal(termsOf(text).xid, xid, text);
    }
  }
  assert.equal(termsOf('at 09:30:00 it failed').xid, undefined);
  assert.equal(termsOf('branchId = 5639364095331999746').id, 5639364095331999746n);
  assert.equal(termsOf('9'.repeat(19)).id, undefined);
});

test('among more locks than a search looks through, it still finds the row', async (t) => {
  const store = await openOnDisk(new MemoryDisk());
  t.after(() => store.close());
  const others = (table) => `${table}:${Array.from({ length: 3000 }, (_, at) => `k${at}`)}`;
  await openTransaction(store, [others('before')]);
  const { xid } = await openTransaction(store, ['account:42']);
  await openTransaction(store, [others('later')]);
  for (const text of PASTED)
    assert.deepEqual(
      (await findLocks(store, termsOf(text))).map((lock) => lock.xid),
      [xid],
      text,
    );
});
