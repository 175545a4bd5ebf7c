import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { fold } from '#server/config/entry.js';
import { fileKeyOf, withoutPrefix } from '#server/config/keys.js';
import { ALL_SETTINGS, keysOf } from '#server/config/settings.js';
import { REFERENCE_PATH, settingsReference } from '../../../.scripts/settings-reference.js';

test('docs/settings.md is current', () => {
  assert.ok(readFileSync(REFERENCE_PATH, 'utf8') === settingsReference(), 'Run: npm run docs:settings');
});

test('no two settings can be spelt alike', () => {
  const names = ALL_SETTINGS.flatMap((setting) => {
    const keys = keysOf(setting).flatMap((key) => (setting.secret ? [key, fileKeyOf(key)] : [key]));
    return [...new Set(keys.map((key) => fold(withoutPrefix(key))))];
  });
  assert.deepEqual(
    names.filter((name, index) => names.indexOf(name) !== index),
    [],
  );
});

test('whatever is named like a secret is declared as one', () => {
  const named = ALL_SETTINGS.filter(({ key }) => /(password|secret|secretKey|token)$/i.test(key));
  assert.ok(named.length > 0);
  assert.deepEqual(
    named.filter(({ secret }) => !secret).map(({ key }) => key),
    [],
  );
});
