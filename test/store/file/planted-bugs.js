// Bugs in the file store, for `npm run mutants`. test/simulation/bug-lists.js gives the form.

const COMPARISON = { tests: ['test/store/comparison'], env: { STORE: 'file' } };
const caughtBy = (name) => ({ tests: [`test/store/file/${name}.test.js`] });

export default [
  ['a reply goes out before the sync', 'log-writer', 'this.options.synced ? this.synced() :', 'false ? 0 :'],
  ['a begin is answered before it is written', 'file-store', ': this.log.written();', ': Promise.resolve();'],
  [
    'a branch is answered once it is written, like a begin',
    'file-store',
    /(?<=xid, stored\);\s+)return this\.whenDurable\(ADDED\);/,
    'return this.log.written().then(() => ADDED);',
  ],
  [
    'a branch report is answered before it is written',
    'file-store',
    "this.whenDurable('reported')",
    "Promise.resolve('reported')",
  ],
  [
    'a sync answers for blocks that were written while it ran',
    'log-writer',
    'for (const { synced } of batches)',
    'for (const { synced } of [...batches, ...this.unsynced])',
  ],
  [
    'a block says that those written during a sync were synced by it',
    'segment-writer',
    'this.syncedBytes = size;',
    'this.syncedBytes = this.size;',
  ],
  [
    'a block says that all before it is synced',
    'segment-writer',
    'this.size, this.syncedBytes,',
    'this.size, this.size,',
  ],
  [
    'clean-up is never synced unless a request follows',
    'log-writer',
    '() => void this.want(gathering.synced)',
    '() => {}',
    caughtBy('syncs'),
  ],
  [
    'a begin does not wait for the reservation of its id',
    'file-store',
    'this.isReservingIds ? ',
    'false ? ',
    caughtBy('syncs'),
  ],
  ['a failed write is acknowledged', 'log-writer', /(?<=segment\.append\(block\);[^;]*)this\.fail\(error\);/, ''],
  ['a failed sync is acknowledged', 'log-writer', 'return this.reject(batches);', ';', caughtBy('file-store')],
  [
    'new records overwrite the block that is being written',
    'log-writer',
    '[this.out, this.spare] = [this.spare, this.out];',
    '',
  ],
  ['the log is not synced while the store is idle', 'disk', 'fs.fdatasyncSync(fd);', ';', caughtBy('real-sync')],
  ['the log is not synced while the store is busy', 'disk', 'await datasync(fd);', ';', caughtBy('real-sync')],
  [
    'the folder of the log is not synced',
    'disk',
    'handle.sync().finally(() => handle.close())',
    'handle.close()',
    caughtBy('real-sync'),
  ],
  ['a new segment is used before its folder is synced', 'segment-writer', 'await disk.syncFolder();', ''],
  ['old segments go before the checkpoint is synced', 'checkpoint', 'await log.synced();', 'await log.written();'],
  ['a checkpoint leaves out the outcomes', 'checkpoint', 'of outcomes.pages)', 'of [])'],
  ['a checkpoint stops after its first slice', 'checkpoint', 'await log.durable();', 'break;'],
  ['recovery does not sync what it read', 'recovery', 'await file.sync();', ''],
  ['recovery trusts pages that a failed sync dropped', 'recovery', 'await file.write(bytes, at);', ''],
  ['a restart forgets the locks', 'file-store', 'this.locks.restore(transaction);', ''],
  ['a restart reuses ids', '../ids', 'Math.max(reserved, ', 'Math.max(0, 0 * '],
  ['a branch joins after the decision', 'file-store', 'transaction.status !== GlobalStatus.Begin &&', 'false &&'],
  [
    'a finished branch frees a row that a later one asked for',
    'row-locks',
    'const heir = holdings.takeHeir(lock);',
    'const heir = undefined;',
    COMPARISON,
  ],
  [
    'a row that an operator freed goes to a later branch after a restart',
    'file-store',
    'transaction.branches.replace(branch, changed);',
    '',
    COMPARISON,
  ],
].map(([name, module, text, replacement, catcher]) => ({
  name,
  file: `store/file/${module}.js`,
  text,
  replacement,
  ...catcher,
}));
