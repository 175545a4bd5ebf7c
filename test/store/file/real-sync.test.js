// The other tests put a model in the disk's place. This one watches the system calls of the real one.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, scratchFolder } from '#bench/rig/paths.js';
import { missing } from '../../support/needs.js';

const ROUNDS = 40;

/** Says on standard output when each operation is answered: mostly alone, at times in a crowd. */
const SCRIPT = `
  import { writeSync } from 'node:fs';
  import { TRANSITIONS } from '#server/core/transitions.js';
  import { openFileStore } from '#store/file/open.js';
  import { newBranch, openTransaction, storeContext } from './test/support/stores.js';
  const options = { dir: process.argv[1], synced: true, compactAtBytes: 2 ** 26, liveBytesMax: 2 ** 24 };
  const store = await openFileStore(options, storeContext());
  const answered = (what) => writeSync(1, what);
  for (let round = 0; round < ${ROUNDS}; round++) {
    const { xid } = await openTransaction(store);
    answered('begin');
    await Promise.all(Array.from({ length: round % 4 === 0 ? 9 : 1 }, () => store.addBranch(xid, newBranch(store), '')));
    answered('branch');
    await store.move(xid, TRANSITIONS.commit, 0);
    answered('decision');
    await store.finish(xid, TRANSITIONS.committed);
    answered('finish');
  }
  await store.close();`;

const EVENTS = [
  [/^pwrite64\(\d+<.*\.log>/, 'write'],
  [/^fdatasync\(\d+<.*\.log>/, 'sync'],
  [/^rename.*\.log"/, 'rename'],
  [/^fsync\(\d+<.*\/verdict>/, 'folder'],
];

const eventOf = (call) =>
  /^write\(1<.*>, "(\w+)"/.exec(call)?.[1] ?? EVENTS.find(([pattern]) => pattern.test(call))?.[1] ?? [];

test('the kernel is told to sync before anything but a begin is answered', { skip: missing('strace') }, () => {
  const dir = scratchFolder('sync');
  const trace = join(dir, 'trace');
  // With `-z` a call is printed when it has succeeded, so the order of the lines is that of the calls' ends.
  const options = ['-f', '-z', '-y', '-o', trace, '-e', 'trace=write,pwrite64,fdatasync,fsync,/^rename'];
  const env = { ...process.env, UV_USE_IO_URING: '0' };
  execFileSync('strace', [...options, process.execPath, '--input-type=module', '-e', SCRIPT, dir], { cwd: ROOT, env });
  const events = readFileSync(trace, 'utf8')
    .split('\n')
    .flatMap((line) => eventOf(line.replace(/^\d+ +/, '')))
    .join(' ');
  // The sync that comes once a second may fall anywhere.
  const round = ' write( sync)? begin( sync)? write( sync)+ branch write sync decision write sync finish';
  assert.match(events, new RegExp(`^rename folder write sync(${round}){${ROUNDS}} write sync$`));
});
