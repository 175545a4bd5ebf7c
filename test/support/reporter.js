// Node's spec reporter, except that CI counts a skipped test as a failure.
import { Readable } from 'node:stream';
import { spec } from 'node:test/reporters';

export default async function* reporter(source) {
  const skipped = [];
  async function* watched() {
    for await (const event of source) {
      if (event.type === 'test:pass' && event.data.skip) skipped.push(`${event.data.name}: ${event.data.skip}`);
      yield event;
    }
  }
  yield* Readable.from(watched()).pipe(new spec());
  if (skipped.length > 0 && process.env.VERDICT_SKIP_IS_FAILURE) {
    process.exitCode = 1;
    yield `\nSkipped, which counts as failed here:\n${skipped.join('\n')}\n`;
  }
}
