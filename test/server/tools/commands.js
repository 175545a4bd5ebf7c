// `verdict bench` and `verdict demo`, run as a user runs them.
import assert from 'node:assert/strict';
import { VERDICT_MAIN } from '#bench/rig/coordinators.js';
import { Program } from '#bench/rig/programs.js';
import { Rm, Tm } from '../../support/clients.js';

export const verdict = (args, options) => new Program(process.execPath, [VERDICT_MAIN, ...args], options);

export const startBench = (port, ...args) =>
  verdict(['bench', '--address', `127.0.0.1:${port}`, '--json', '--warmup', '0', '--seconds', '1', ...args]);

export async function resultOf(bench, exitCode = 0) {
  assert.equal(await bench.exited, exitCode, bench.output);
  return JSON.parse(/^\{.*/m.exec(bench.output)[0]);
}

/** Waits for a demo to be ready, and gives what it printed. */
export async function welcomeOf(demo) {
  const [, url, port, password] = await demo.waitFor(/Open (http:\/\/127\.0\.0\.1:(\d+)\/) .* password (\w+)\n/);
  return { url, port: Number(port), password };
}

/** An application whose RM is away in mid-rollback, so that the TC is looking for any RM that could stand in for it. */
export async function abandonRollback(port) {
  const identity = { applicationId: 'app', resources: ['jdbc:mysql://db/orders'] };
  const [tm, rm] = [await Tm.connect(port), await Rm.connect(port, identity)];
  const xid = await tm.begin();
  await rm.register(xid, { lockKey: 'account:hot' });
  await rm.wire.close();
  await tm.rollback(xid);
  return { xid, tm, reconnect: () => Rm.connect(port, identity) };
}
