import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { CLOCK_TICK_MS, findProgram, Program } from './rig/programs.js';

export interface MachineTimes {
  /** Spent by all processes of ordinary priority, and by the kernel. */
  readonly busyMs: number;
  /** While a core had work, but the hypervisor ran something else. */
  readonly stolenMs: number;
}

/** Since boot, over all cores. NaN where there is no `/proc`. */
export function machineTimes(): MachineTimes {
  const ticks = process.platform === 'linux' ? readFileSync('/proc/stat', 'utf8').split(/\s+/, 9) : [];
  const ms = (field: number): number => Number(ticks[field]) * CLOCK_TICK_MS;
  const [user, system, interrupts, softInterrupts, stolen] = [1, 3, 6, 7, 8];
  return { busyMs: ms(user) + ms(system) + ms(interrupts) + ms(softInterrupts), stolenMs: ms(stolen) };
}

/** The share of all cores' time that was stolen between two readings. */
export const stolenPercent = (start: MachineTimes, end: MachineTimes, elapsedMs: number): number =>
  ((end.stolenMs - start.stolenMs) * 100) / (elapsedMs * availableParallelism());

/**
 * A virtual core that goes idle is handed to another guest, and on a busy host it takes milliseconds to come back.
 * A loop at idle priority on each core prevents that, and yields to anything else. The loops end with this process.
 */
export function keepCoresAwake(): void {
  if (findProgram('chrt') === undefined) throw new Error('--keep-awake needs chrt, from util-linux');
  for (let core = 0; core < availableParallelism(); core++) {
    const loop = 'while :; do :; done';
    new Program('nice', ['-n', '19', 'chrt', '--idle', '0', 'sh', '-c', loop], { stdio: 'ignore' }).child.unref();
  }
}
