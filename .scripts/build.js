// Installs dependencies when they are missing or stale, then compiles and bundles if a source has changed.
// `npm run build` always does. Plain JavaScript: it runs before any build.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const modifiedMs = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command, args, options) {
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

// `npm install -g <git URL>` prepares its temporary clone with a second `npm install`, which inherits `-g` and so puts
// a link to the clone where the package is about to be unpacked (npm/cli#6984). This puts the folder back. It is safe
// because package.json has a bundled dependency: npm then unpacks nothing else until this package is in place.
function undoLinkToTemporaryClone() {
  const { _PACOTE_NO_PREPARE_: isClone, npm_config_global_prefix: prefix, npm_package_name: name } = process.env;
  if (!isClone || !prefix || !name) return;
  const installed = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', name);
  if (!existsSync(installed) || realpathSync(installed) !== realpathSync('.')) return;
  unlinkSync(installed);
  mkdirSync(installed);
}

undoLinkToTemporaryClone();
const compiler = 'node_modules/typescript/bin/tsc';
const installing = process.env.npm_lifecycle_event === 'prepare';
const stale = modifiedMs('node_modules/.package-lock.json') + 2000 < modifiedMs('package-lock.json');
if (modifiedMs(compiler) === 0 || (stale && !installing)) {
  // npm runs this script again as `prepare` once the packages are in place.
  const scripts = installing ? ['--ignore-scripts'] : [];
  run('npm', ['ci', '--include=dev', '--global=false', ...scripts], { shell: process.platform === 'win32' });
}

/** Changes whenever a source is edited, added or removed, or the packages are. */
function fingerprint() {
  const folders = ['codec', 'store', 'server', 'bench', '.scripts'];
  const sources = folders.flatMap((folder) =>
    readdirSync(folder, { recursive: true }).map((name) => join(folder, name)),
  );
  const hash = createHash('sha256');
  for (const path of [...sources.sort(), 'tsconfig.json', 'package.json', 'package-lock.json']) {
    if (statSync(path, { throwIfNoEntry: false })?.isFile()) hash.update(`\0${path}\0`).update(readFileSync(path));
  }
  return hash.digest('hex');
}

const [stamp, current] = ['dist/.sources', fingerprint()];
const isAskedFor = installing || process.env.npm_lifecycle_event === 'build';
if (!isAskedFor && existsSync(stamp) && readFileSync(stamp, 'utf8') === current) process.exit(0);
// The compiler leaves the output of renamed files behind, which tests could still import and `npm pack` would ship.
rmSync('dist', { recursive: true, force: true });
run(process.execPath, [compiler]);
cpSync('store/redis/lua', 'dist/store/redis/lua', { recursive: true });
// Only now, since it needs the packages.
const { bundle, MAIN, UNBUNDLED_MAIN } = await import('./bundle.js');
renameSync(MAIN, UNBUNDLED_MAIN);
await bundle(process.cwd());
writeFileSync(stamp, current);
