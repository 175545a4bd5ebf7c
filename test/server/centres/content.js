// What the tests put into every config centre.
import assert from 'node:assert/strict';

export const DOCUMENT = '# 配置\nverdict.advertisedPort=18091\n';
export const ENTRY = { key: 'store.db.password', value: '0密 &=+' };
export const KEYS = ['store.mode', ...Array.from({ length: 20 }, (_, at) => `absent.key${at}`), ENTRY.key];

export function checkContent({ document, entries }) {
  assert.deepEqual([document.format, document.bytes.toString()], ['properties', DOCUMENT]);
  assert.deepEqual([...entries], [[ENTRY.key, ENTRY.value]]);
}
