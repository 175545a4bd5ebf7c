// Writes a transaction with one AT branch and its lock straight into a store, as a Java TC lays it out.
const RESOURCE = 'left';

function rowsOf(id, status, isRollingBack) {
  const xid = `10.0.0.1:8091:${id}`;
  const ids = { xid, transactionId: id };
  const branchId = id + 1000;
  const names = { applicationId: 'app', transactionServiceGroup: 'group', transactionName: 'left' };
  const lock = { rowKey: `${RESOURCE}^^^t^^^${id}`, ...ids, branchId, resourceId: RESOURCE, tableName: 't', pk: id };
  return {
    global: { ...ids, status, ...names, timeout: 600_000, beginTime: Date.now() - 60_000 },
    branch: { ...ids, branchId, resourceId: RESOURCE, branchType: 'AT', status: 1, clientId: 'app:10.0.0.2:50000' },
    lock: { ...lock, ...(isRollingBack && { status: 1 }) },
  };
}

function insert(table, row) {
  const columns = Object.keys(row).map((name) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`));
  const values = Object.values(row).map((value) => `'${value}'`);
  return `INSERT INTO ${table}_table (${columns}, gmt_create, gmt_modified) VALUES (${values}, now(), now())`;
}

function commands({ global, branch, lock }) {
  const times = { gmtCreate: global.beginTime, gmtModified: global.beginTime };
  const { xid, transactionId, status, beginTime, timeout } = global;
  const keys = [`SEATA_GLOBAL_${transactionId}`, `SEATA_BRANCH_${branch.branchId}`, `SEATA_ROW_LOCK_${lock.rowKey}`];
  const hashes = [{ ...global, applicationData: '', ...times }, { ...branch, applicationData: '', ...times }, lock];
  return [
    ...hashes.map((hash, at) => ['HSET', keys[at], ...Object.entries(hash).flat()]),
    ['RPUSH', `SEATA_STATUS_${status}`, xid],
    ['RPUSH', `SEATA_BRANCHES_${xid}`, keys[1]],
    ['HSET', `SEATA_GLOBAL_LOCK${xid}`, branch.branchId, keys[2]],
    ...(status === 1 ? [['ZADD', 'SEATA_BEGIN_TRANSACTIONS', beginTime + timeout, keys[0]]] : []),
  ];
}

const RUN_ALL = 'for _, command in ipairs(cjson.decode(ARGV[1])) do redis.call(unpack(command)) end';

/** Takes `[id, status, isRollingBack]` for each, and returns their xids. */
export async function plant(space, transactions) {
  const all = transactions.map((transaction) => rowsOf(...transaction));
  if (space.sql) await space.sql(all.flatMap((rows) => Object.entries(rows).map((row) => insert(...row))).join(';'));
  else await space.cli('EVAL', RUN_ALL, 0, JSON.stringify(all.flatMap(commands).map((words) => words.map(String))));
  return all.map(({ global }) => global.xid);
}

/** Only the lock on `t:<id>`, as when a Java TC gives up a rollback. Returns its xid. */
export async function plantOrphanedLock(space, id) {
  const rows = rowsOf(id, undefined, true);
  if (space.sql) await space.sql(insert('lock', rows.lock));
  else for (const words of commands(rows).filter(([, key]) => key.includes('_LOCK'))) await space.cli(...words);
  return rows.lock.xid;
}
