// Every planted bug: the simulation's list, and each test/store/*/planted-bugs.js. The default export of those is a
// list of { name, file, text, replacement, tests, env }. `tests` is the arguments for `npm test` that must fail with
// the bug, and `env` adds to their environment. Without `tests`, the simulation must catch it.

import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT } from '#bench/rig/paths.js';
import { PLANTED_BUGS } from './planted-bugs.js';

const STORES = join(ROOT, 'test/store');
const lists = readdirSync(STORES)
  .map((folder) => join(STORES, folder, 'planted-bugs.js'))
  .filter(existsSync);
const modules = await Promise.all(lists.map((path) => import(pathToFileURL(path))));

export const ALL_BUGS = [...PLANTED_BUGS, ...modules.flatMap((module) => module.default)];

/** A bug's file is under dist/, unless it is one that the build leaves where it is. */
export const pathOf = (root, { file }) => [join(root, 'dist', file)].find(existsSync) ?? join(root, file);
