import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { test } from 'node:test';
import { startVerdict } from '#bench/rig/coordinators.js';
import { Dialect } from '#codec/dialect.js';
import { MessageType } from '#codec/messages.js';
import { WireClient } from '#server/tools/wire-client.js';
import { Tm, verdictFor } from '../../support/clients.js';

const IDENTITY = { version: '2.0.0', applicationId: 'app', transactionServiceGroup: 'group', extraData: '' };

async function registersFrom(port, localAddress) {
  const socket = connect({ port, host: '127.0.0.1', localAddress });
  await once(socket, 'connect');
  const wire = new WireClient(socket, new Dialect('2.0.0'));
  const response = await Promise.race([
    wire.request({ type: MessageType.RegisterTMRequest, ...IDENTITY }),
    wire.closed,
  ]);
  return response?.identified === true;
}

test('only the allowed addresses can connect', async (t) => {
  const { port, program } = await verdictFor(t, {
    'verdict.security.allowedAddresses': '127.0.1.0/24, 127.0.0.7, ::1',
  });
  const results = await Promise.all(['127.0.1.200', '127.0.0.7', '127.0.0.1'].map((host) => registersFrom(port, host)));
  assert.deepEqual(results, [true, true, false]);
  await program.waitFor(/peer=127\.0\.0\.1:\d+ cause="its address is not in/);
});

test('a malformed range or key list stops start-up, without showing a secret', async () => {
  await assert.rejects(
    startVerdict({ properties: { 'verdict.security.allowedAddresses': '10.0.0.0/33' } }),
    /"10.0.0.0\/33" is not/,
  );
  await assert.rejects(startVerdict({ properties: { 'verdict.security.accessKeys': 'hunter2' } }), ({ message }) => {
    return message.includes('expected accessKey:secretKey') && !message.includes('hunter2');
  });
});

test('with access keys, neither an unsigned TM nor an RM can begin', async (t) => {
  const node = await verdictFor(t, { 'verdict.security.accessKeys': 'key:secret' });
  await assert.rejects(node.tm(), /refused to register/);
  const rm = await node.rm();
  assert.equal(await new Tm(rm.wire).status('tc:1:1'), 'Finished');
  assert.equal(await Promise.race([new Tm(rm.wire).begin(), rm.wire.closed]), undefined);
  await node.program.waitFor(/not registered as a TM/);
});

test('connections beyond the cap are refused', async (t) => {
  const node = await verdictFor(t, { 'verdict.rpc.maxConnections': 2 });
  await Promise.all([node.tm(), node.tm()]);
  await assert.rejects(node.tm());
  await node.program.waitFor(/maxConnections is reached/);
});
