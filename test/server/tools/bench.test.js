import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { freePort, until } from '#bench/rig/programs.js';
import { Dialect } from '#codec/dialect.js';
import { FrameKind } from '#codec/frame.js';
import { MessageType } from '#codec/messages.js';
import { Load, WORKLOADS } from '#server/tools/load.js';
import { WireClient } from '#server/tools/wire-client.js';
import { operatedNode } from '../admin/operator.js';
import { abandonRollback, resultOf, startBench, verdict } from './commands.js';

const liveXids = async (node) =>
  (await node.api('GET', 'console/globalSession/query', { pageNum: 1, pageSize: 100 })).data.map(({ xid }) => xid);

async function serverFor(t, onConnection) {
  const server = createServer(onConnection).listen(0, '127.0.0.1');
  t.after(() => server.close());
  await once(server, 'listening');
  return server.address().port;
}

test("every workload is measured, leaves nothing behind, and does not touch an application's transaction", async (t) => {
  const node = await operatedNode(t);
  const { xid, reconnect } = await abandonRollback(node.port);
  for (const workload of Object.keys(WORKLOADS)) {
    const result = await resultOf(startBench(node.port, '--workload', workload, '--in-flight', '4'));
    assert.deepEqual([result.workload, result.failures], [workload, 0]);
    assert.ok(result.finishedPerSecond > 0 && result.latencyMs.p50 > 0 && result.latencyMs.p50 <= result.latencyMs.p99);
  }
  await until('only the application to be left', async () => `${await liveXids(node)}` === xid);
  const rm = await reconnect();
  await until('its own RM to be called', () => rm.callsFor(xid).length > 0);
});

test('a run at a low rate lasts as long as was asked', async (t) => {
  const { seconds } = await resultOf(startBench((await operatedNode(t)).port, '--rate', '1'));
  assert.ok(seconds > 0.9, `${seconds}`);
});

test('it shows progress, and on Ctrl-C finishes what it began and reports', async (t) => {
  const node = await operatedNode(t);
  const bench = verdict(['bench', '--address', `localhost:${node.port}`, '--warmup=1', '--seconds=600', '--rate=200']);
  await bench.waitFor(/Measuring \d+\/600 s: \d+ finished\/s, p50 .* p99 /);
  assert.equal(await bench.stop('SIGINT'), 0, bench.output);
  assert.match(bench.output, /^Finished +\d+ transactions\/s/m);
  await until('no transaction to be left', async () => (await liveXids(node)).length === 0);
});

test('it says why transactions failed, and when the TC is lost', async (t) => {
  const limit = { enable: true, bucketTokenNumPerSecond: 0, bucketTokenMaxNum: 5 };
  const node = await operatedNode(
    t,
    Object.fromEntries(Object.entries(limit).map(([key, value]) => [`server.ratelimit.${key}`, value])),
  );
  const { failures, firstFailure } = await resultOf(startBench(node.port, '--rate', '20'), 1);
  assert.ok(failures >= 10);
  assert.match(firstFailure, /^begin: .*rate limit/);

  const bench = startBench(node.port, '--rate', '20', '--seconds', '600');
  await bench.waitFor(/Measuring/);
  await node.program.stop();
  assert.equal(await bench.exited, 1);
  assert.match(bench.output, /verdict: The connection to the TC was lost/);
});

test('a second Ctrl-C ends a run that waits for a frozen TC', async (t) => {
  const node = await operatedNode(t);
  const bench = startBench(node.port, '--in-flight', '2', '--seconds', '600');
  await bench.waitFor(/Measuring/);
  node.program.child.kill('SIGSTOP');
  const presses = setInterval(() => bench.child.kill('SIGINT'), 200);
  t.after(() => clearInterval(presses));
  assert.equal(await bench.exited, 1);
  assert.doesNotMatch(bench.output, /got no reply/);
  await node.program.stop();
});

test("its RMs never answer for another's resource, even if a TC asks", async (t) => {
  const answered = [];
  const port = await serverFor(t, (socket) => {
    const tc = new WireClient(socket, new Dialect('2.0.0'));
    tc.onOther = (message, id) => {
      const welcome = { type: message.type + 1, resultCode: 1, msg: '', identified: true, version: '2.0.0' };
      tc.write(FrameKind.Response, id, welcome);
      for (const resourceId of message.resourceIds ? ['real', message.resourceIds.split(',')[0]] : []) {
        const call = { xid: 'x', branchId: 1n, branchType: 0, resourceId, applicationData: '' };
        tc.send({ type: MessageType.BranchRollbackRequest, ...call }, () => answered.push(resourceId));
      }
    };
  });
  const load = await Load.connect({ workload: 'at', ports: [port], connections: 2 });
  t.after(() => load.close());
  await until('the second call to be answered', () => answered.length > 0);
  assert.deepEqual(answered, ['verdict-bench://db/orders']);
});

test('wrong options, and an address with no TC, get one line that names the cause', async (t) => {
  const web = await serverFor(t, (socket) =>
    socket
      .on('error', () => {})
      .resume()
      .end('HTTP/1.1 400 Bad Request\r\n\r\n'),
  );
  for (const [args, cause] of [
    [[], /--address HOST:PORT/],
    [['--address', `http://127.0.0.1:${web}`], /expected host:port/],
    [['--address', `127.0.0.1:${web}`, '--seconds', '1.5'], /--seconds: "1.5" is not a whole number/],
    [['--address', `127.0.0.1:${web}`, '--workload', 'toString'], /expected one of tcc, at/],
    [['--adress', 'x'], /Unknown option '--adress'/],
    [['--address', `127.0.0.1:${await freePort()}`], /ECONNREFUSED/],
    [['--address', `127.0.0.1:${web}`], /not Seata's protocol/],
  ]) {
    const bench = verdict(['bench', ...args]);
    assert.equal(await bench.exited, 1);
    assert.match(bench.output, /^verdict: .*\n$/);
    assert.match(bench.output, cause);
  }
});
