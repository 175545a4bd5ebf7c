// A small volume that can be filled: a tmpfs that only one process and its children see.
import { spawnSync } from 'node:child_process';
import { scratchFolder } from '#bench/rig/paths.js';

/** Set in a process that runs on such a volume. Its scratch folders, and so its stores, are there. */
export const VOLUME = process.env.VERDICT_VOLUME;

const MOUNT = 'mount -t tmpfs -o size=512m,mode=1777 tmpfs "$0" && exec env TMPDIR="$0" VERDICT_VOLUME="$0" "$@"';

/** The program and arguments that run `command` on a volume of its own. */
export function onVolume(command) {
  const user = process.getuid() === 0 ? [] : ['--map-current-user', '--keep-caps'];
  return ['unshare', ['--mount', ...user, 'sh', '-c', MOUNT, scratchFolder('volume'), ...command]];
}

/** For a test's `skip` option. */
export const lacksVolumes = () =>
  spawnSync(...onVolume(['true'])).status !== 0 && 'this system does not allow a tmpfs in a private mount namespace';
