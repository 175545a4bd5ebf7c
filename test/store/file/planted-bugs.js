// Bugs in the file store, for `npm run mutants`. test/simulation/bug-lists.js gives the form.

const COMPARISON = { tests: ['test/store/comparison'], env: { STORE: 'file' } };

export default [
  {
    name: 'a finished branch frees a row that a later one asked for',
    file: 'store/file/file-store.js',
    text: 'this.locks.retake(entry, later);',
    replacement: ';',
    ...COMPARISON,
  },
];
