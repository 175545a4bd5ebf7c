import assert from 'node:assert/strict';
import { test } from 'node:test';
import { nameOf, GlobalStatus as S } from '#codec/enums.js';
import { commitReply, TRANSITIONS } from '#server/core/transitions.js';

const sideOf = (status) => /Commit|Rollback|Begin/.exec(nameOf(S, status))?.[0];

test('outside sagas, no transition reopens a transaction or changes its decision', () => {
  for (const [name, { from, to }] of Object.entries(TRANSITIONS)) {
    assert.notEqual(to, S.Begin);
    if (name.startsWith('saga')) continue;
    for (const status of from.filter((one) => one !== S.Begin)) assert.equal(sideOf(status), sideOf(to), name);
  }
});

test('in every status, the Java TM throws on a commit exactly when the decision was not to commit', () => {
  const throwing = [S.Finished, S.TimeoutRollbacking, S.TimeoutRollbacked];
  for (const status of Object.values(S)) {
    assert.equal(throwing.includes(commitReply(status)), sideOf(status) !== 'Commit', nameOf(S, status));
  }
});
