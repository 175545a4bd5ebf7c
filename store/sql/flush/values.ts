// Values as they go into Seata's columns, and the details that keep what those cannot hold.

import { transactionIdOf } from '../../ids.js';
import type { Image } from '../images.js';
import { detailOf, jsonFor, shortForm } from '../schema/fitting.js';
import type { Schema, Table } from '../schema/schema.js';
import { listed } from '../statements.js';

export const timestampOf = (micros: number): string =>
  `'${new Date(Math.floor(micros / 1000)).toISOString().slice(0, 19).replace('T', ' ')}.${`${micros % 1e6}`.padStart(6, '0')}'`;

export class Values {
  /** Quoted bodies, by quoted xid and item. */
  private readonly details = new Map<string, string>();
  private readonly owners = new Map<string, string>();

  constructor(private readonly schema: Schema) {}

  /** The values of `xid` and `transaction_id`. */
  ownerOf(xid: string): string {
    let owner = this.owners.get(xid);
    if (owner === undefined) {
      owner = `${this.schema.flavour.quote(xid)},${transactionIdOf(xid) ?? 0}`;
      this.owners.set(xid, owner);
    }
    return owner;
  }

  /** The quoted value for a column. What that loses is kept as a detail. */
  fit(table: Table, column: string, text: string, image: Image, branchId?: bigint): string {
    const stored = shortForm(table.column(column), text);
    if (stored !== text)
      this.keep(image, branchId === undefined ? column : `${branchId}.${column}`, detailOf(stored, text));
    return this.schema.flavour.quote(stored);
  }

  keep(image: Image, item: string, value: unknown): void {
    const { detail, flavour } = this.schema;
    image.hasDetails = true;
    this.details.set(`${flavour.quote(image.xid)},'${item}'`, flavour.quote(jsonFor(detail.column('body'), value)));
  }

  /** For those kept since the last call. */
  insertDetails(): string[] {
    if (this.details.size === 0) return [];
    const { detail, flavour } = this.schema;
    const values = Array.from(this.details, ([key, body]) => `(${key},${body})`);
    this.details.clear();
    return listed(detail.insert('xid,item,body'), values, flavour.onDuplicate('xid,item', ['body']));
  }
}
