// Runs luacheck on the Redis scripts. Without it a contributor is told what to install, and CI fails.
import { spawnSync } from 'node:child_process';

const { status, error } = spawnSync('luacheck', ['--quiet', 'store/redis/lua'], { stdio: 'inherit' });
if (error?.code === 'ENOENT') {
  console.error('The Lua was not linted. Install luacheck: `apt-get install lua-check` or `brew install luacheck`.');
  process.exit(process.env.VERDICT_SKIP_IS_FAILURE ? 1 : 0);
}
process.exit(status ?? 1);
