import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Exposition } from '#server/admin/metrics/exposition.js';
import { Logger } from '#server/log.js';
import { maskSecrets } from '#store/base/secrets.js';

/** `%` stands for the password. */
const FORMS = [
  'app:%@tcp(db:3306)/orders',
  'app:%@tcp([::1]:3306)/orders?charset=utf8',
  'app:%@unix(/run/mysql.sock)/orders',
  'app:%@/orders',
  'app:%@db:3306/orders',
  'jdbc:mysql://app:%@db:3306/orders',
  'postgres://app:%@db/orders',
  'redis://:%@db',
  'jdbc:oracle:thin:scott/%@db:1521:orcl',
  'jdbc:oracle:thin:scott/%@//db:1521/orcl',
];
const NAMED_FORMS = [
  'jdbc:mysql://db/orders?user=a&password=%&ssl=true',
  'jdbc:sqlserver://db:1433;user=a@corp;Password=%;x=1',
  'jdbc:db2://db:5000/orders:user=a;PWD=%;',
  'host=db password=% dbname=orders',
];
const SETTINGS = ['%', 'branch 7 on %: the RM answered', 'row %^^^user^^^ada@example.com is locked'];

test('a password is masked in every form of resource id, alone and inside a text', () => {
  const cases = [
    ...FORMS.flatMap((form) => ['secret', 'p@ss', 'a:b/c', '12345', '密码#1'].map((password) => [form, password])),
    ...NAMED_FORMS.flatMap((form) => ['secret', 'a,b', '{a;b}', "'a b'"].map((password) => [form, password])),
    [FORMS[0], 'two more words'],
    [FORMS[0], 'a://b'],
  ];
  for (const [form, password] of cases) {
    for (const setting of SETTINGS) {
      const [text, expected] = [password, '***'].map((shown) => setting.replace('%', form.replace('%', shown)));
      assert.equal(maskSecrets(text), expected);
      assert.equal(maskSecrets(expected), expected);
    }
  }
});

test('what holds no password is left as it is', () => {
  for (const text of [
    'jdbc:mysql://db:3306/orders',
    'jdbc:mysql://db:3306/orders?user=ada@corp',
    'jdbc:mysql://[::1]:3306/orders?user=ada@corp',
    'jdbc:oracle:thin:@db:1521:orcl',
    'jdbc:oracle:thin:@//db:1521/orcl',
    'jdbc:postgresql://db:5432/orders^^^user^^^ada@example.com',
    'root@tcp(db:3306)/orders',
    'user:ada@example.com',
    'java.lang.Object@1b6d3586: failed',
    '10.0.0.1:8091:4711',
  ]) {
    assert.equal(maskSecrets(text), text);
  }
});

test('the log masks a password that straddles the cut, and no steering character reaches it or a scrape', () => {
  const steering = '\x1b\x7f\x9b\u061c\u200e\u200f\u2028\u202e\u2066';
  const lines = [];
  for (const format of ['text', 'json']) {
    const log = new Logger('info', format, { write: (line) => lines.push(line.trimEnd()) });
    log.warn('Seen', { id: `${'x'.repeat(980)} app:hunter2hunter2hunter2@tcp(db)/o`, steering });
  }
  const scrape = new Exposition();
  scrape.sample('series', 1, { label: steering });
  for (const line of [...lines, scrape.toString().trimEnd()]) assert.doesNotMatch(line, /hunter|[^ -~…]/);
  assert.equal(JSON.parse(lines[1]).steering, steering);
});
