import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { verdictFor } from '../../support/clients.js';

/** `respond(response, count)` answers the webhook's requests. */
async function alerting(t, respond, properties) {
  const posts = [];
  const server = createServer(async (request, response) => {
    posts.push({ ...(await json(request)), authorization: request.headers.authorization });
    respond(response, posts.length);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => server.close().closeAllConnections());
  const url = `http://hook:s%40cret@127.0.0.1:${server.address().port}/token123`;
  const node = await verdictFor(t, { 'verdict.alerts.webhookUrl': url, ...properties });
  const [tm, rm] = [await node.tm(), await node.rm()];
  async function rollBack(answer) {
    const xid = await tm.begin();
    await rm.register(xid, { type: 'TCC', applicationData: answer });
    await tm.rollback(xid);
    return xid;
  }
  rm.answer = ({ applicationData }) => applicationData;
  return { node, rm, posts, rollBack };
}

const [FAIL, RETRY] = ['PhaseTwo_RollbackFailed_Unretryable', 'PhaseTwo_RollbackFailed_Retryable'];

test('one alert for a failure, one for long retrying, and none for a transaction that ends well', async (t) => {
  const properties = { 'verdict.alerts.retryingAfterMs': 20, 'server.recovery.rollbackingRetryPeriod': 10 };
  const { rm, posts, rollBack } = await alerting(t, (response) => response.end(), properties);
  await rollBack('PhaseTwo_Rollbacked');
  const retrying = await rollBack(RETRY);
  await until('many retries', () => rm.callsFor(retrying).length > 6);
  const failed = await rollBack(FAIL);
  await until('the last alert', () => posts.some(({ xid }) => xid === failed));
  assert.deepEqual(
    posts.map(({ xid, event, status }) => [xid, event, status]),
    [
      [retrying, 'retrying', 'RollbackRetrying'],
      [failed, 'failed', 'RollbackFailed'],
    ],
  );
  assert.match(posts[1].reason, /on db: the RM answered PhaseTwo_RollbackFailed_Unretryable/);
  assert.equal(posts[1].authorization, `Basic ${btoa('hook:s@cret')}`);
});

test('an alert that is turned away is posted again', async (t) => {
  const { posts, rollBack } = await alerting(t, (response, count) => response.writeHead(count === 1 ? 503 : 200).end());
  const xid = await rollBack(FAIL);
  await until('the second try', () => posts.length === 2);
  assert.equal(posts[1].xid, xid);
});

test('a webhook that hangs holds up no request, its queue is bounded, and its URL is not logged', async (t) => {
  const { node, rollBack } = await alerting(t, () => {});
  await Promise.all(Array.from({ length: 1100 }, () => rollBack(FAIL)));
  await node.program.waitFor(/Dropped an alert/);
  assert.doesNotMatch(node.program.output, /token123|cret/);
});
