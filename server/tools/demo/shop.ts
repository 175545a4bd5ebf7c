import { setTimeout as sleep } from 'node:timers/promises';
import { BranchStatus } from '../../../codec/enums.js';
import { Service } from './service.js';

const SHOPPERS = 8;
const THINKING_MS_MAX = 400;
const ROLLBACK_SHARE = 0.05;
/** The share of checkouts that want the row which the long transaction holds. */
const BLOCKED_SHARE = 0.02;
const FAILED_REFUNDS = 3;
const WAITING_FOR_POINTS = 12;
const HOUR_MS = 3_600_000;
const HELD_ROW = 'stock:7';
/** A stock RM's defaults for `client.rm.lock`. */
const LOCK_RETRIES = 30;
const LOCK_RETRY_MS = 10;

const below = (limit: number): number => Math.floor(Math.random() * limit);

/** What `Shop.breakThings` leaves behind, and the way out of each. */
export const INCIDENTS = [
  `refund: ${FAILED_REFUNDS} rollbacks failed, as when rows are changed outside Seata. The rows are right again: retry all.`,
  'redeem-coupon: its rollback waits for `coupons`, which is gone for good. Force-delete that branch.',
  `restock: it is open, has an hour to run, and keeps checkouts from ${HELD_ROW}. Roll it back now.`,
  `award-points: ${WAITING_FOR_POINTS} commits wait for \`points\`, which is down. Press Enter here to start it.`,
];

/** A few made-up applications that use one TC. */
export class Shop {
  private orderCount = 1000;
  private isOpen = true;
  private points: Promise<Service> | undefined;

  private constructor(
    private readonly port: number,
    private readonly orders: Service,
    private readonly stock: Service,
    private readonly accounts: Service,
  ) {}

  static async open(port: number): Promise<Shop> {
    const start = (name: string): Promise<Service> => Service.start(port, name, `jdbc:mysql://db:3306/${name}`);
    return new Shop(port, await start('orders'), await start('stock'), await start('accounts'));
  }

  async breakThings(): Promise<void> {
    for (let count = 0; count < FAILED_REFUNDS; count++) await this.failRollback(815 + count, 42 + count);
    await this.loseCoupons();
    await this.stock.update(await this.stock.begin('restock', HOUR_MS), HELD_ROW);
    await this.stopPointsBeforeCommits();
  }

  admitShoppers(): void {
    const shop = async (): Promise<void> => {
      for (; this.isOpen; await sleep(below(THINKING_MS_MAX))) await this.checkOut();
    };
    for (let count = 0; count < SHOPPERS; count++) void shop();
  }

  startPoints(): Promise<Service> {
    this.points ??= Service.start(this.port, 'points', 'awardPoints');
    return this.points;
  }

  async close(): Promise<void> {
    this.isOpen = false;
    await Promise.all([this.orders, this.stock, this.accounts, await this.points].map((service) => service?.stop()));
  }

  private async failRollback(order: number, account: number): Promise<void> {
    const xid = await this.orders.begin('refund');
    await this.orders.update(xid, `orders:${order}`);
    await this.accounts.update(xid, `account:${account}`);
    this.accounts.failures.set(xid, BranchStatus.PhaseTwo_RollbackFailed_Unretryable);
    await this.orders.rollBack(xid);
  }

  /** Branches are rolled back last first, so the AT branch waits behind the TCC one. */
  private async loseCoupons(): Promise<void> {
    const coupons = await Service.start(this.port, 'coupons', 'redeemCoupon');
    const xid = await this.orders.begin('redeem-coupon');
    await this.orders.update(xid, 'orders:907');
    await coupons.prepare(xid, { code: 'WELCOME10' });
    await coupons.stop();
    await this.orders.rollBack(xid);
  }

  private async stopPointsBeforeCommits(): Promise<void> {
    const points = await this.startPoints();
    const xids = await Promise.all(Array.from({ length: WAITING_FOR_POINTS }, () => this.orders.begin('award-points')));
    await Promise.all(xids.map((xid, customer) => points.prepare(xid, { customer, points: 50 })));
    await points.stop();
    this.points = undefined;
    await Promise.all(xids.map((xid) => this.orders.commit(xid)));
  }

  private async checkOut(): Promise<void> {
    const xid = await this.orders.begin('checkout');
    const item = Math.random() < BLOCKED_SHARE ? HELD_ROW : `stock:${100 + below(200)}`;
    const isPlaced =
      (await update(this.orders, xid, `orders:${this.orderCount++}`)) &&
      (await update(this.stock, xid, item)) &&
      (await update(this.accounts, xid, `account:${100 + below(5000)}`));
    await (isPlaced && Math.random() >= ROLLBACK_SHARE ? this.orders.commit(xid) : this.orders.rollBack(xid));
  }
}

async function update(service: Service, xid: string, lockKey: string): Promise<boolean> {
  for (let retries = LOCK_RETRIES; !(await service.update(xid, lockKey)); retries--) {
    if (retries === 0) return false;
    await sleep(LOCK_RETRY_MS);
  }
  return true;
}
