import type { ExceptionCode } from '../../codec/enums.js';

/** A request that was turned down, with the code that tells a Seata client why. A value, because it is routine. */
export class Refusal {
  constructor(
    readonly code: ExceptionCode,
    readonly reason: string,
  ) {}
}
