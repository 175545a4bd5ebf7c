import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { missing } from '../../support/needs.js';
import { FIXTURES, MEDIA, openWith } from './media.js';
import { checkSample } from './sample.js';

for (const format of readdirSync(FIXTURES)) {
  for (const [name, start] of Object.entries(MEDIA)) {
    test(`${name} data of ${format} opens whole`, { skip: name !== 'file' && missing(name) }, async (t) => {
      const medium = await start();
      let store;
      t.after(async () => {
        await store?.close();
        await medium.stop();
      });
      await medium.restore(join(FIXTURES, format));
      store = await openWith(medium.properties);
      await checkSample(store);
    });
  }
}
