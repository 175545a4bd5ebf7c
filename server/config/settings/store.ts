import { integer, oneOf, optional, setting, text } from '../setting.js';

const mode = oneOf('file', 'db', 'redis', 'raft');

export const store = {
  mode: setting('store.mode', mode, 'file', 'Where transactions and locks are kept (`-m`). `raft` is not supported.'),
  sessionMode: optional('store.session.mode', mode, 'Overrides `store.mode` for transactions (`-ssm`).'),
  lockMode: optional('store.lock.mode', mode, 'The same for locks (`-lsm`). It must come to the same store.'),
  publicKey: optional(
    'store.publicKey',
    text,
    "The Base64 RSA key that opens `store.db.password` and `store.redis.password`, as made by Seata's `ConfigTools`.",
    { secret: true },
  ),
};

export const fileStore = {
  dir: setting('store.file.dir', text, 'sessionStore', 'The log is kept in the folder `verdict` inside this one.'),
  flushMode: setting(
    'store.file.flushDiskMode',
    oneOf('sync', 'async'),
    'sync',
    '`async` replies before the disk has the data: a power cut can lose the last second.',
  ),
  compactAtMiB: setting(
    'verdict.store.file.compactAtMiB',
    integer(1, 512),
    64,
    'The least log size that is compacted.',
  ),
  memoryMiB: setting(
    'verdict.store.file.memoryMiB',
    integer(1),
    1024,
    'Estimated memory for live transactions and their rows, beyond which new ones are refused. It is lowered to fit the heap and the container.',
  ),
};
