// Files as editors, Windows and web pages leave them give the same settings as clean ones.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { seededRandom } from '../../support/random.js';
import { load, refusal } from './deployment.js';

const CLEAN = {
  'application.yml': `# NOTE
seata:
  store:
    mode: Redis # NOTE
    public-key:
  server:
    service-port: "8092"
    enable-parallel-handle-branch: True
console:
  user:
    password: 012345
`,
  'application.properties': `# NOTE
seata.store.mode = Redis
seata.store.public-key=
seata.server.service-port:"8092"
seata.server.enableParallelHandleBranch=TRUE
console.user.password=012345
`,
  'file.conf': `// NOTE
store {
  mode = Redis # NOTE
  publicKey = ""
}
server {
  servicePort = "8092"
  enableParallelHandleBranch = yes
}
console.user.password = 012345
`,
};

/** Two Chinese characters in GBK. The second ends in the byte of a backslash. */
const GBK = '\xc5\xe4\x81\x5c';
const wide = (text) => Buffer.from(text, 'utf16le');

const SAVED = {
  'as it is': (text) => text,
  'with a byte-order mark': (text) => `\ufeff${text}`,
  'with a mark before the first key': (text) => `\ufeff${text.slice(text.indexOf('\n') + 1)}`,
  'in UTF-16': (text) => wide(`\ufeff${text.replaceAll('NOTE', '配置').replaceAll('\n', '\r\n')}`),
  'in big-endian UTF-16': (text) => wide(`\ufeff${text}`).swap16(),
  'in UTF-16 without a mark': wide,
  'in big-endian UTF-16 without a mark': (text) => wide(text).swap16(),
  'with GBK comments': (text) => Buffer.from(text.replaceAll('NOTE', GBK), 'latin1'),
  'with CRLF': (text) => text.replaceAll('\n', '\r\n'),
  'with CR': (text) => text.replaceAll('\n', '\r'),
  'with trailing spaces': (text) => text.replaceAll('\n', ' \t \n'),
  'without a last line break': (text) => text.trimEnd(),
  'with Ctrl-Z at the end': (text) => `${text}\x1a`,
  'with no-break spaces': (text) => text.replaceAll(' ', '\u00a0'),
};

for (const [name, clean] of Object.entries(CLEAN)) {
  for (const [how, save] of Object.entries(SAVED)) {
    test(`${name} ${how}`, async () => {
      const { value, notices } = await load({ files: { [name]: save(clean) } });
      const keys = ['store.mode', 'store.publicKey', 'server.servicePort', 'server.enableParallelHandleBranch'];
      assert.deepEqual([...keys, 'console.user.password'].map(value), ['redis', undefined, 8092, true, '012345']);
      assert.deepEqual(notices, []);
    });
  }

  test(`${name} with a value in GBK is refused, because its encoding cannot be known`, async () => {
    const files = { [name]: Buffer.from(clean.replace('012345', '\xc5\xe4'), 'latin1') };
    assert.match(await refusal({ files }), /:\d+: console\.user\.password: the value is not UTF-8/);
  });

  test(`${name} with random damage loads or is refused, and never crashes`, async () => {
    const random = seededRandom(5);
    const symbols = [...'{}[]"\'\\$:=#&*!|>-?,\n\t\0', '${', '---\n', '"""'];
    for (let round = 0; round < 150; round++) {
      let text = clean;
      for (let edit = 0; edit < 3; edit++) {
        const at = random.below(text.length);
        text = text.slice(0, at) + random.pick(symbols) + text.slice(at + random.below(3));
      }
      await load({ files: { [name]: text } }).catch((error) => {
        assert.equal(error.constructor.name, 'ConfigError', `${JSON.stringify(text)}: ${error.stack}`);
        assert.ok(error.message.includes(name), error.message);
      });
    }
  });
}

test('a file that was saved empty is pointed out', async () => {
  const { warnings } = await load({ files: { 'conf/application.yml': '' } });
  assert.deepEqual(warnings[0].fields, { path: 'conf/application.yml' });
});
