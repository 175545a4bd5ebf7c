import type { Page, PageRequest } from '../../../store/contract.js';
import { BadRequest, type HttpReply } from '../route.js';

const PAGE_SIZE = 20;
const PAGE_NUMBER_MAX = 10_000_000;

export interface Paging extends PageRequest {
  readonly pageNum: number;
}

/** A request's parameters, typed. Seata's console sends its empty fields too, so a blank one counts as absent. */
export class Parameters {
  constructor(private readonly given: URLSearchParams) {}

  text(name: string): string | undefined {
    const value = this.given.get(name) ?? '';
    return value.trim() === '' ? undefined : value;
  }

  integer(name: string): number | undefined {
    const value = this.text(name);
    if (value === undefined) return undefined;
    if (!/^-?\d{1,15}$/.test(value)) throw new BadRequest(`${name} must be a whole number`);
    return Number(value);
  }

  id(name: string): bigint | undefined {
    const value = this.text(name);
    if (value === undefined) return undefined;
    if (!/^\d{1,19}$/.test(value) || BigInt(value) >= 2n ** 63n) throw new BadRequest(`${name} must be a 63-bit id`);
    return BigInt(value);
  }

  requiredText(name: string): string {
    return this.text(name) ?? missing(name);
  }

  requiredId(name: string): bigint {
    return this.id(name) ?? missing(name);
  }

  /** As in Seata, a number or size below 1 means the default. The reply tells the size that was used. */
  paging(sizeMax: number): Paging {
    const pageNum = Math.max(1, this.integer('pageNum') ?? 1);
    if (pageNum > PAGE_NUMBER_MAX) throw new BadRequest(`pageNum must be at most ${PAGE_NUMBER_MAX}`);
    const limit = Math.min(Math.max(0, this.integer('pageSize') ?? 0) || PAGE_SIZE, sizeMax);
    return { pageNum, limit, offset: (pageNum - 1) * limit };
  }
}

function missing(name: string): never {
  throw new BadRequest(`${name} is required`);
}

/** Seata's envelope for one page. */
export const paged = ({ pageNum, limit }: Paging, { items, total }: Page<unknown>): HttpReply => ({
  body: {
    code: '200',
    message: 'success',
    success: true,
    data: items,
    pageNum,
    currPage: pageNum,
    pageSize: limit,
    total,
    pages: Math.ceil(total / limit),
  },
});
