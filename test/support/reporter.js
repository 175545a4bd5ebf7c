// Node's spec reporter, followed by the slowest test files. It sets the exit code, and in CI a skip is a failure.
import { relative } from 'node:path';
import { Readable } from 'node:stream';
import { spec } from 'node:test/reporters';
import { ROOT } from '#bench/rig/paths.js';

const SLOWEST_SHOWN = 10;

function describeSlowest(files) {
  const seconds = (ms) => `${(ms / 1000).toFixed(1)} s`;
  const total = files.reduce((sum, { ms }) => sum + ms, 0);
  const slowest = files.toSorted((a, b) => b.ms - a.ms).slice(0, SLOWEST_SHOWN);
  const lines = slowest.map(({ file, ms }) => `${seconds(ms).padStart(9)}  ${relative(ROOT, file)}\n`);
  return `\nThe slowest of ${files.length} test files, which took ${seconds(total)} in all:\n${lines.join('')}`;
}

export async function* report(events) {
  const [skipped, files] = [[], []];
  async function* watched() {
    for await (const event of events) {
      const { type, data } = event;
      if (type === 'test:fail' && !data.todo) process.exitCode = 1;
      if (type === 'test:pass' && data.skip) skipped.push(`${data.name}: ${data.skip}`);
      if (type === 'test:complete' && data.name === data.file)
        files.push({ file: data.file, ms: data.details.duration_ms });
      yield event;
    }
  }
  yield* Readable.from(watched()).pipe(new spec());
  if (files.length > 1) yield describeSlowest(files);
  if (skipped.length > 0 && process.env.VERDICT_SKIP_IS_FAILURE) {
    process.exitCode = 1;
    yield `\nSkipped, which counts as failed here:\n${skipped.join('\n')}\n`;
  }
}
