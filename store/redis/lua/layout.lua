-- The names of the keys, and how both scripts read them. ARGV[2] and ARGV[3] are the prefixes of Seata's and ours.

local call = redis.call
local SEATA, OURS = ARGV[2], ARGV[3]
local GLOBAL, STATUS, DEADLINES = SEATA .. 'GLOBAL_', SEATA .. 'STATUS_', SEATA .. 'BEGIN_TRANSACTIONS'
local BRANCH, BRANCHES = SEATA .. 'BRANCH_', SEATA .. 'BRANCHES_'
local ROW, LOCK_INDEX = SEATA .. 'ROW_LOCK_', SEATA .. 'GLOBAL_LOCK'
local LEASE = OURS .. 'lease:'
local BEGIN = '1'

local time = call('TIME')
local nowMs = time[1] * 1000 + math.floor(time[2] / 1000)
local now = string.format('%d', nowMs)

-- Lua can pass only a few thousand values to one call.
local function callInParts(command, key, values)
  for first = 1, #values, 2000 do
    local last = math.min(first + 1999, #values)
    if key then call(command, key, unpack(values, first, last)) else call(command, unpack(values, first, last)) end
  end
end

local function globalKeyOf(xid)
  return GLOBAL .. (string.match(xid, '^.*:(%d+)$') or '')
end

-- Nothing if `caller` is redis.pcall and the key has another type. A missing field is false.
local function readGlobal(caller, key)
  local fields = caller('HMGET', key, 'xid', 'status', 'gmtModified', 'beginTime', 'timeout', 'verdictReason',
    'applicationId', 'transactionServiceGroup', 'transactionName')
  if fields.err then return nil end
  local xid, status, gmtModified, beginTime, timeout, reason, applicationId, group, name = unpack(fields)
  return { xid = xid, status = status, gmtModified = gmtModified, beginTime = beginTime, timeout = timeout,
    reason = reason, applicationId = applicationId, group = group, name = name }
end

local function readLock(caller, key)
  local xid, branchId, status = unpack(caller('HMGET', key, 'xid', 'branchId', 'status'))
  return { xid = xid, branchId = branchId, status = status }
end

-- A key that cannot be read may hide a live transaction, so that counts as one.
local function isLive(xid)
  local found = redis.pcall('HGET', globalKeyOf(xid), 'xid')
  return found == xid or type(found) == 'table'
end

-- Adds to 'owned' the row locks of an index entry that belong to the xid, and to the branch if one is given.
-- Java also lists rows that an earlier branch took, and rows that have passed to another transaction since.
local function collectOwned(owned, entry, xid, branchId)
  local separator, from = ';' .. ROW, 1 -- A resource id may itself contain a semicolon.
  repeat
    local at = string.find(entry, separator, from, true)
    local key = string.sub(entry, from, at and at - 1 or -1)
    local lock = readLock(redis.pcall, key)
    if lock.xid == xid and (not branchId or lock.branchId == branchId) then owned[#owned + 1] = key end
    from = at and at + 1
  until not from
  return owned
end

-- The keys of the transaction's row locks, and whether it has an index of them.
local function rowsOf(xid)
  local entries, owned = call('HVALS', LOCK_INDEX .. xid), {}
  for i = 1, #entries do collectOwned(owned, entries[i], xid) end
  return owned, #entries > 0
end

local function causeOf(failure)
  return type(failure) == 'table' and failure.err or tostring(failure)
end

return {
  call = call,
  GLOBAL = GLOBAL,
  STATUS = STATUS,
  DEADLINES = DEADLINES,
  BRANCH = BRANCH,
  BRANCHES = BRANCHES,
  ROW = ROW,
  LOCK_INDEX = LOCK_INDEX,
  LEASE = LEASE,
  BEGIN = BEGIN,
  SEATA = SEATA,
  OURS = OURS,
  nowMs = nowMs,
  now = now,
  callInParts = callInParts,
  globalKeyOf = globalKeyOf,
  readGlobal = readGlobal,
  readLock = readLock,
  isLive = isLive,
  collectOwned = collectOwned,
  rowsOf = rowsOf,
  causeOf = causeOf,
}
