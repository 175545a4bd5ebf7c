import { integer, setting } from '../setting.js';

export const wire = {
  decompressedMiBMax: setting(
    'verdict.rpc.maxDecompressedMiB',
    integer(1, 256),
    32,
    'MiB that the compressed body of one frame may expand to.',
  ),
};
