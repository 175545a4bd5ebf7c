import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { before, describe, test } from 'node:test';
import { connect } from 'node:tls';
import { startVerdict } from '#bench/rig/coordinators.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { run } from '#bench/rig/programs.js';
import { Dialect } from '#codec/dialect.js';
import { MessageType } from '#codec/messages.js';
import { WireClient } from '#server/tools/wire-client.js';
import { Tm, verdictFor } from '../../support/clients.js';
import { assertLateReaderMissesNothing } from '../../support/late-reader.js';
import { missing } from '../../support/needs.js';

describe('TLS', { skip: missing('openssl') }, () => {
  const folder = scratchFolder('tls');
  const path = (name) => join(folder, name);
  const tls = { 'verdict.tls.certFile': path('server.crt'), 'verdict.tls.keyFile': path('server.key') };
  const trust = (port) => ({ port, host: '127.0.0.1', ca: readFileSync(path('server.crt')) });

  before(async () => {
    for (const name of ['server', 'client', 'stranger']) {
      const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', path(`${name}.key`)];
      const names = ['-subj', `/CN=${name}`, '-addext', 'subjectAltName=IP:127.0.0.1'];
      await run('openssl', ['req', '-x509', ...key, ...names, '-out', path(`${name}.crt`)]);
    }
  });

  /** Nothing if the node turns it away. */
  async function tmOverTls(port, as) {
    const own = as && { cert: readFileSync(path(`${as}.crt`)), key: readFileSync(path(`${as}.key`)) };
    const wire = new WireClient(connect({ ...trust(port), ...own }).setNoDelay(), new Dialect('2.0.0'));
    const identity = { version: '2.0.0', applicationId: 'app', transactionServiceGroup: 'group', extraData: '' };
    const response = wire.request({ type: MessageType.RegisterTMRequest, ...identity });
    return (await Promise.race([response, wire.closed])) && new Tm(wire);
  }

  async function commitsOverTls(port, as) {
    const tm = await tmOverTls(port, as);
    return tm !== undefined && (await tm.commit(await tm.begin())) === 'Committed';
  }

  test('serves RPC and HTTP, and refuses plain text', async (t) => {
    const node = await verdictFor(t, tls);
    assert.equal(await commitsOverTls(node.port), true);
    const response = await new Promise((resolve, reject) =>
      get({ ...trust(node.port), path: '/health' }, resolve).on('error', reject),
    );
    assert.equal(response.resume().statusCode, 200);
    await assert.rejects(node.tm());
    await node.program.waitFor(/it does not use TLS/);
  });

  test('replies that wait for a late reader are not overwritten', async (t) => {
    const node = await verdictFor(t, tls);
    await assertLateReaderMissesNothing((await tmOverTls(node.port)).wire);
  });

  test('serves plain text beside it when told to', async (t) => {
    const node = await verdictFor(t, { ...tls, 'verdict.tls.allowPlaintext': true });
    assert.equal(await commitsOverTls(node.port), true);
    assert.match(await (await node.tm()).begin(), /^127\.0\.0\.1:/);
  });

  test('mutual TLS admits only certificates of the given authority', async (t) => {
    const { port } = await verdictFor(t, { ...tls, 'verdict.tls.clientCaFile': path('client.crt') });
    assert.deepEqual(await Promise.all(['client', 'stranger', undefined].map((as) => commitsOverTls(port, as))), [
      true,
      false,
      false,
    ]);
  });

  test('a set-up that cannot work stops start-up', async () => {
    await assert.rejects(
      startVerdict({ properties: { ...tls, 'verdict.tls.keyFile': path('client.key') } }),
      /cannot be used/,
    );
    await assert.rejects(
      startVerdict({ properties: { 'verdict.tls.clientCaFile': path('client.crt') } }),
      /certFile must be set/,
    );
  });
});
