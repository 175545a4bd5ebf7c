import assert from 'node:assert/strict';
import { setMaxListeners } from 'node:events';
import { test } from 'node:test';
import { Membership, POLL_MS, WATCHERS_MAX } from '#server/registry/membership.js';
import { verdictFor } from '../../support/clients.js';
import { ManualClock } from '../../support/manual-clock.js';
import { recordingLog } from '../../support/stores.js';
import { http } from '../admin/operator.js';

const [A, B, C] = [1, 2, 3].map((port) => ({ host: 'tc', port }));
const { signal } = new AbortController();
setMaxListeners(0, signal);

function setUp(members, self = A) {
  const clock = new ManualClock();
  const store = { reads: 0, answer: async () => members };
  const directory = {
    members() {
      store.reads++;
      return store.answer();
    },
  };
  return { clock, store, membership: new Membership(directory, self, clock, recordingLog()) };
}

test('nodes agree on the term, which changes with the members', async () => {
  const termOf = async (...args) => (await setUp(...args).membership.current()).term;
  assert.equal(await termOf([A, B], A), await termOf([B, A], B));
  assert.equal(new Set([await termOf([A]), await termOf([A, B]), await termOf([A, C])]).size, 3);
});

test('the store is read once a period for any number of clients, and never for none', async () => {
  const { clock, store, membership } = setUp([A, B]);
  await clock.advance(60_000);
  assert.equal(store.reads, 0);
  const [{ term }] = await Promise.all(Array.from({ length: 100 }, () => membership.current()));
  const watches = Array.from({ length: 100 }, () => membership.watch(term, 10.5 * POLL_MS, signal));
  await clock.advance(600_000);
  assert.deepEqual(new Set(await Promise.all(watches)), new Set(['unchanged']));
  assert.equal(store.reads, 11);
});

test('a watcher wakes within a period of a change, and soon if its term is from elsewhere', async () => {
  const { clock, store, membership } = setUp([A, B]);
  const { term } = await membership.current();
  const results = [];
  for (const known of [term, term + 1]) membership.watch(known, 28_000, signal).then((one) => results.push(one));
  await clock.advance(10_000);
  assert.deepEqual(results, ['changed']);
  store.answer = async () => [B];
  await clock.advance(POLL_MS);
  assert.deepEqual(results, ['changed', 'changed']);
  assert.deepEqual((await membership.current()).members, [B]);
});

test('the last list stands while the store fails, hangs or lists nobody', async () => {
  const { clock, store, membership } = setUp([A, B]);
  await membership.current();
  for (const answer of [() => Promise.reject(new Error('down')), async () => [], () => new Promise(() => {})]) {
    store.answer = answer;
    await clock.advance(POLL_MS);
    const view = membership.current();
    await clock.advance(900);
    assert.deepEqual((await view).members, [A, B]);
  }
  assert.equal(store.reads, 4);
});

test('watchers are bounded, and one that leaves frees its place', async () => {
  const { membership } = setUp([A]);
  const { term } = await membership.current();
  const leaving = new AbortController();
  const first = membership.watch(term, 28_000, leaving.signal);
  for (let count = 1; count < WATCHERS_MAX; count++) membership.watch(term, 28_000, new AbortController().signal);
  assert.equal(await membership.watch(term, 28_000, signal), 'full');
  leaving.abort();
  assert.equal(await first, 'unchanged');
  assert.equal(await Promise.race([membership.watch(term, 28_000, signal), Promise.resolve('held')]), 'held');
});

test('the metadata routes', async (t) => {
  const { port } = await verdictFor(t, {
    'verdict.host': 'tc.example',
    'verdict.advertisedPort': 18091,
    'registry.metadata.external': 'outside.example:30091:30092',
  });
  const { body } = await http(port, 'GET', '/metadata/v1/cluster?group=');
  const external = [
    { host: 'outside.example', controlPort: 30091, transactionPort: 30092 },
    { host: 'tc.example', controlPort: 18091, transactionPort: 18091 },
  ];
  const control = { host: 'tc.example', port: 18091 };
  const node = { control, transaction: control, group: 'default', role: 'MEMBER', metadata: { external } };
  assert.deepEqual(body, { nodes: [node], storeMode: 'file', term: body.term });

  const watch = async (text, timeout = 10) =>
    (await http(port, 'POST', `/metadata/v1/watch?timeout=${timeout}`, { body: text })).status;
  assert.equal(await watch(`default=${body.term}`), 304);
  assert.equal(await watch(`{"default":"${body.term}"}`), 304);
  assert.equal(await watch(`default=${body.term + 1}`, 100_000), 200);
  assert.equal(await watch('default=soon'), 400);
  assert.equal(await watch(`default=${body.term}`, 'never'), 400);
});
