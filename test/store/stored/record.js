// `node test/store/stored/record.js NAME`: run once whenever a stored format changes. Old folders are never rewritten.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { FIXTURES, MEDIA, openWith } from './media.js';
import { writeSample } from './sample.js';

const folder = join(FIXTURES, process.argv[2]);
mkdirSync(folder);
for (const start of Object.values(MEDIA)) {
  const medium = await start();
  const store = await openWith(medium.properties);
  await writeSample(store);
  await store.close();
  await medium.save(folder);
  await medium.stop();
}
