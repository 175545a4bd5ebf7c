import assert from 'node:assert/strict';
import { test } from 'node:test';
import { choosePrimary } from '#store/sql/servers/primary.js';

const [A, B] = [-1, -2];
const rollOf = (terms, { standby, heartbeatMs = 0, isUsed = true } = {}) => ({
  lines: new Map([A, B].map((id, at) => [id, { term: terms[at] ?? 0, isStandby: id === standby }])),
  ...{ isUsed, heartbeatMs },
});
const server = (id, roll, state = 'none', rest = {}) => ({
  ...{ id, roll, isReadOnly: false, isMultiPrimary: false },
  replication: { state, isMutual: rest.isMutual ?? false, uptimeMs: 0 },
  ...rest,
});
const [NEW, ON_A, ON_B] = [rollOf([], { isUsed: false }), rollOf([1]), rollOf([1, 2])];
const GUARDED = rollOf([1], { standby: B });

for (const [situation, servers, expected, memory] of [
  ['a new pair, its replica listed first', [server(B, NEW, 'running'), server(A, NEW)], A],
  ['the primary is down, and its replica takes writes', [undefined, server(B, ON_A, 'running')], undefined],
  ['the same, and the account cannot tell', [undefined, server(B, ON_A, 'unknown')], undefined],
  [
    'a replica that was seen to stop replicating',
    [undefined, server(B, ON_A, 'unknown')],
    B,
    { promoted: new Set([B]) },
  ],
  ['a standby that has lost its read_only', [undefined, server(B, GUARDED, 'unknown')], B],
  ['the same, but it still replicates', [undefined, server(B, GUARDED, 'running')], undefined],
  ['a replica that was reset while its primary is well', [server(B, ON_A), server(A, ON_A)], A],
  ['the old primary is back after a failover', [server(A, ON_A), server(B, ON_B)], B],
  ['the same, with the new one down', [server(A, ON_A), undefined], undefined, { term: 2 }],
  [
    'a reset replica that lags far',
    [undefined, server(B, rollOf([1], { heartbeatMs: 1 }))],
    undefined,
    { heartbeatMs: 60_000 },
  ],
  ['one address that now leads to the promoted replica', [server(B, ON_A, 'unknown')], B],
  ['one address that leads to a replica', [server(B, ON_A, 'running')], undefined],
  [
    'two that copy each other, after a switch',
    [server(A, GUARDED, 'running', { isReadOnly: true }), server(B, GUARDED, 'running')],
    B,
  ],
  ['a host of the first release that copies another database', [server(A, rollOf([]), 'running')], A],
  ['an account without rights on the first', [server(A, NEW, 'none', { obstacle: 'denied' }), server(B, NEW)], B],
]) {
  test(`${situation}: ${expected === undefined ? 'no server' : `server ${expected === A ? 'A' : 'B'}`} is used`, () => {
    const { at, objections } = choosePrimary(
      servers,
      { term: 0, heartbeatMs: 0, promoted: new Set(), ...memory },
      true,
    );
    assert.equal(servers[at]?.id, expected);
    if (expected === undefined) assert.ok(objections.some(Boolean));
  });
}

test('without the check, the first server that takes writes is used', () => {
  assert.equal(
    choosePrimary([undefined, server(B, ON_A, 'running')], { term: 0, heartbeatMs: 0, promoted: new Set() }, false).at,
    1,
  );
});
