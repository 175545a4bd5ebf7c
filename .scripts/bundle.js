// Joins the compiled modules of the `verdict` command into a few files. Node spends a millisecond on loading each
// module, which was a third of the start-up. What is imported on demand, such as a store and its driver, still is.
// The modules also stay in dist/ as they are, for tests and for `bench/`.
import { chmodSync, readdirSync, rmSync } from 'node:fs';
import { dirname, isAbsolute, join, relative, sep } from 'node:path';
import { rollup } from 'rollup';

export const MAIN = 'dist/server/main.js';
/** The command as the compiler wrote it, which runs without the bundle. */
export const UNBUNDLED_MAIN = 'dist/server/main.unbundled.js';
const PART_PREFIX = 'bundled-';

/** A module finds files, such as the Lua scripts, from its own place. So it goes on seeing that as its URL. */
const keepingUrls = (dir) => ({
  name: 'keep-urls',
  resolveImportMeta: (_url, { moduleId }) =>
    `new URL(${JSON.stringify(relative(dir, moduleId).replaceAll(sep, '/'))}, import.meta.url).href`,
});

/** `root` is an absolute path. */
export async function bundle(root) {
  const dir = dirname(join(root, MAIN));
  for (const name of readdirSync(dir)) if (name.startsWith(PART_PREFIX)) rmSync(join(dir, name));
  const modules = await rollup({
    input: { main: join(root, UNBUNDLED_MAIN) },
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    treeshake: false,
    plugins: [keepingUrls(dir)],
  });
  await modules.write({ dir, chunkFileNames: `${PART_PREFIX}[name].js`, minifyInternalExports: false });
  chmodSync(join(root, MAIN), 0o755);
}
