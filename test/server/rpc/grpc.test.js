// The gRPC transport against `node:http2`, which holds it to HTTP/2's rules more strictly than the Java client does.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:http2';
import { test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { Dialect } from '#codec/dialect.js';
import { FRAME_BYTES_MAX, FrameKind } from '#codec/frame.js';
import { grpcMessageOf, readGrpcMessage } from '#codec/grpc/framing.js';
import { InputBuffer } from '#codec/input-buffer.js';
import { MessageType } from '#codec/messages.js';
import { grpcSerializer } from '#codec/protobuf/serializer.js';
import { verdictFor } from '../../support/clients.js';
import { identity } from './raw-peer.js';

const [serializer, dialect] = [grpcSerializer('org.apache.seata'), new Dialect('2.6.0')];
const HEADERS = {
  ':method': 'POST',
  ':path': '/org.apache.seata.protocol.protobuf.SeataService/sendRequest',
  'content-type': 'application/grpc',
};
const statusOf = (xid) => ({ type: MessageType.GlobalStatusRequest, xid, extraData: '' });

async function grpcClient(t, node, settings) {
  const session = connect(`http://127.0.0.1:${node.port}`, { settings }).on('error', () => {});
  t.after(() => session.destroy());
  await once(session, 'localSettings');
  const stream = session.request(HEADERS).on('error', () => {});
  const [input, ids] = [new InputBuffer(), []];
  stream.on('data', (chunk) => {
    input.append(chunk);
    const next = () => readGrpcMessage(input, FRAME_BYTES_MAX);
    for (let frame = next(); frame; frame = next()) ids.push(frame.id);
  });
  const send = (id, message) => stream.write(grpcMessageOf(FrameKind.Request, id, message, serializer, dialect));
  send(1, { type: MessageType.RegisterTMRequest, ...identity('2.6.0') });
  const [headers] = await once(stream, 'response');
  assert.deepEqual([headers[':status'], headers['content-type']], [200, 'application/grpc']);
  await until('the registration', () => ids.pop() === 1);
  return { session, stream, send, ids };
}

test('the gRPC transport', async (t) => {
  const node = await verdictFor(t);

  await t.test('keeps to a narrow window, and refills the one that it gives', async () => {
    const { session, send, ids } = await grpcClient(t, node, { initialWindowSize: 1000, headerTableSize: 0 });
    for (let id = 1; id <= 1200; id++) {
      send(id, statusOf('x'.repeat(15_000)));
      if (id % 100 === 0) await until('the replies', () => ids.length === id);
    }
    assert.equal(new Set(ids).size, 1200);
    await new Promise((resolve, reject) => session.ping((error) => (error ? reject(error) : resolve())));
  });

  await t.test('takes the end of the stream for a disconnect in good order', async () => {
    const before = node.program.output.length;
    (await grpcClient(t, node)).stream.end();
    await node.program.until('the disconnect', () => node.program.output.slice(before).includes('disconnected'));
    assert.doesNotMatch(node.program.output, /Closed/);
  });

  await t.test('closes a connection that opens a second stream, or asks for a page', async () => {
    (await grpcClient(t, node)).session.request(HEADERS).on('error', () => {});
    await node.program.waitFor(/a second stream/);
    const browser = connect(`http://127.0.0.1:${node.port}`).on('error', () => {});
    browser.request({ ':path': '/health' }).on('error', () => {});
    await node.program.waitFor(/a request without a body/);
    browser.destroy();
  });
});
