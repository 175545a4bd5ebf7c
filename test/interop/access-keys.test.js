import assert from 'node:assert/strict';
import { test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { checkTcc } from './scenarios.js';
import { directTo, startStockClient } from './stock-client.js';

test("a stock TM's signature is accepted only with its own secret, and while fresh", {
  skip: missing('java'),
}, async (t) => {
  const keys = (pairs) => ({ 'verdict.security.accessKeys': pairs });
  const [right, wrong] = [await verdictFor(t, keys('other:x,key:s3:cret')), await verdictFor(t, keys('key:another'))];
  const runtimeArgs = ['--import=data:text/javascript,const{now}=Date;Date.now=()=>now()+3600000'];
  const later = await verdictFor(t, keys('key:s3:cret'), { runtimeArgs });
  const signing = { 'seata.accesskey': 'key', 'seata.secretkey': 's3:cret' };
  const start = (...nodes) =>
    startStockClient(t, {
      version: '2.6.0',
      properties: { ...directTo(...nodes.map(({ port }) => port)), ...signing },
    });

  await checkTcc(await start(right));
  await assert.rejects(start(wrong, later), /register TM failed/);
  await until(
    'both refusals',
    () => /signature is wrong/.test(wrong.program.output) && /far from/.test(later.program.output),
  );
});
