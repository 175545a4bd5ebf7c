// Installs dependencies when they are missing or stale, then compiles. Plain JavaScript: it runs before any build.
import { spawnSync } from 'node:child_process';
import { chmodSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const modifiedMs = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command, args, options) {
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

const compiler = 'node_modules/typescript/bin/tsc';
const installing = process.env.npm_lifecycle_event === 'prepare';
const stale = modifiedMs('node_modules/.package-lock.json') + 2000 < modifiedMs('package-lock.json');
if (modifiedMs(compiler) === 0 || (stale && !installing)) {
  // npm runs this script again as `prepare` once the packages are in place.
  const scripts = installing ? ['--ignore-scripts'] : [];
  run('npm', ['ci', '--include=dev', '--global=false', ...scripts], { shell: process.platform === 'win32' });
}
run(process.execPath, [compiler]);
chmodSync('dist/server/main.js', 0o755);
