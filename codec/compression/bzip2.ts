import { createRequire } from 'node:module';
import { CappedOutput, decompressor } from './decompressor.js';

interface Input {
  readByte(): number;
  read(into: Buffer, offset: number, length: number): number;
}

const bunzip: { decode(input: Input, output: CappedOutput): void } = createRequire(import.meta.url)('seek-bzip');

const MAGIC = Buffer.from('BZ');

/** The library's own input reads zeros for ever once it has run out. */
function inputOf(bytes: Buffer): Input {
  let at = 0;
  return {
    readByte() {
      if (at >= bytes.length) throw new Error('it ends early');
      return bytes[at++] as number;
    },
    read(into, offset, length) {
      const count = bytes.copy(into, offset, at, at + length);
      at += count;
      return count;
    },
  };
}

/** Apache Ant's stream, which Java clients use, leaves out the leading `BZ`. */
export const bzip2 = decompressor('bzip2', false, (body, bytesMax) => {
  const output = new CappedOutput(bytesMax);
  bunzip.decode(inputOf(body[0] === MAGIC[0] ? body : Buffer.concat([MAGIC, body])), output);
  return output.result();
});
