// The last release, built from this repository's history, for the tests of upgrades. It is built inside the checkout,
// so it finds its dependencies in our node_modules and needs no network.

import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { cachedFolder, ROOT } from './paths.js';
import { run } from './programs.js';

const RELEASED_COMMIT = 'e42512e';

/** False in a shallow clone, and in a copy without its history. */
export const hasReleasedCommit = (): boolean =>
  spawnSync('git', ['cat-file', '-e', `${RELEASED_COMMIT}^{commit}`], { cwd: ROOT }).status === 0;

/** The root of the built checkout. */
export const releasedRoot = (): Promise<string> =>
  cachedFolder(`released-${RELEASED_COMMIT}`, async (folder) => {
    const archive = join(folder, 'source.tar');
    await run('git', ['archive', '-o', archive, RELEASED_COMMIT], { cwd: ROOT });
    await run('tar', ['-xf', archive], { cwd: folder });
    await run(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), '--noCheck'], { cwd: folder });
  });

export const releasedMain = async (): Promise<string> => join(await releasedRoot(), 'dist/server/main.js');

/** One of its compiled modules, such as `store/contract.js`. */
export const importReleased = async (path: string): Promise<Record<string, unknown>> =>
  import(pathToFileURL(join(await releasedRoot(), 'dist', path)).href);
