// The Java TC and some registries listen on every interface, so they run where loopback is the only one.

import { spawnSync } from 'node:child_process';
import { findProgram } from './programs.js';

const MARK = 'VERDICT_ISOLATED';

export const isIsolated = (): boolean => process.env[MARK] === '1';

function unshareArguments(command: readonly string[]): string[] {
  const user = process.getuid?.() === 0 ? [] : ['--map-current-user', '--keep-caps'];
  return ['--net', ...user, 'sh', '-c', '"$0" link set lo up && exec "$@"', findProgram('ip') ?? 'ip', ...command];
}

/** The command line that runs `command` in a loopback-only network namespace, or as it is where there can be none. */
export function isolated(command: readonly string[]): [program: string, args: string[]] {
  if (!isIsolated() && spawnSync('unshare', unshareArguments(['true'])).status === 0) {
    return ['unshare', unshareArguments(['env', `${MARK}=1`, ...command])];
  }
  if (!isIsolated()) console.error('No network namespace here: any Java server started will listen on every interface');
  return [command[0] as string, command.slice(1)];
}

/** Runs `prepare`, which may use the network, and then this whole program again without it. Returns only in that run. */
export function restartIsolated(prepare: () => void = () => {}): void {
  if (process.env.VERDICT_RESTARTED === process.argv[1]) return;
  prepare();
  const env = { ...process.env, VERDICT_RESTARTED: process.argv[1] };
  const command = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  process.exit(spawnSync(...isolated(command), { stdio: 'inherit', env }).status ?? 1);
}
