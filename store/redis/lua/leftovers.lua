-- What the janitor does with one of Seata's keys. A Java TC creates a transaction's hash first and deletes it last,
-- so a key whose transaction has no hash is left over. Each function returns a `Deed` of ../janitor.ts, or nothing.

local layout, lists, locks = require('layout'), require('status-lists'), require('locks')
local call, isLive, now = redis.call, layout.isLive, layout.now
local BRANCHES, LOCK_INDEX = layout.BRANCHES, layout.LOCK_INDEX

local leftovers = {}

local function delete(key)
  return call('DEL', key) > 0 and { kind = 'mended' }
end

-- Out of memory, it is left for the next time.
function leftovers.addDeadline(key, global)
  local deadlineMs = (tonumber(global.beginTime) or 0) + (tonumber(global.timeout) or 0)
  return tonumber(redis.pcall('ZADD', layout.DEADLINES, 'NX', string.format('%d', deadlineMs), key)) or 0
end

-- It was in no status list at `listedAtMs`.
local function mendGlobal(key, listedAtMs)
  local global = layout.readGlobal(call, key)
  if not global.xid then return delete(key) end
  local modifiedMs = tonumber(global.gmtModified) or 0
  if not global.status or (modifiedMs >= listedAtMs and modifiedMs <= layout.nowMs) then return end
  lists.relist(global.xid, global.status)
  if global.status == layout.BEGIN then leftovers.addDeadline(key, global) end
  return { kind = 'mended' }
end

local function revive(xid, status)
  local key = layout.globalKeyOf(xid)
  if call('HGET', key, 'xid') then error('another transaction has its id', 0) end
  call('RPUSH', layout.STATUS .. status, xid)
  call('HSET', key, 'xid', xid, 'transactionId', layout.idOf(xid), 'status', status, 'beginTime', now, 'timeout', '0',
    'applicationId', '', 'transactionServiceGroup', '', 'transactionName', '', 'gmtCreate', now, 'gmtModified', now)
end

local function mendBranch(key, revivals)
  local xid, branchId, type, resourceId = unpack(call('HMGET', key, 'xid', 'branchId', 'branchType', 'resourceId'))
  if not xid or not branchId then return delete(key) end
  if isLive(xid) then return end
  local deed = { xid = xid, branchId = branchId, resourceId = resourceId }

  local status = type ~= 'SAGA' and revivals[tostring(layout.outcomeOf(xid))]
  if status then
    -- Java may have died before it listed the branch.
    call('LREM', BRANCHES .. xid, '0', key)
    call('RPUSH', BRANCHES .. xid, key)
    revive(xid, status)
    deed.kind = 'revived'
    return deed
  end

  -- The branch shows that the transaction was kept in this Redis, so it has ended. But a Java TC that gives up a
  -- rollback keeps its rows locked on purpose.
  local owned = locks.ownedAmong(locks.keysOf(call('HGET', LOCK_INDEX .. xid, branchId), {}), xid, branchId)
  for _, row in ipairs(owned) do
    if call('HGET', row, 'status') == locks.ROLLING_BACK then return end
  end
  call('LREM', BRANCHES .. xid, '0', key)
  call('HDEL', LOCK_INDEX .. xid, branchId)
  owned[#owned + 1] = key
  layout.callInParts('DEL', nil, owned)
  deed.kind = 'removed'
  return deed
end

local function mendRow(key)
  local lock = locks.lockOn(key, {})
  if not lock then return delete(key) end
  return lock.isOrphaned and { kind = 'orphaned', key = key }
end

-- A list of branches, or a lock index, goes when nothing that it names is left.
local function mendBranchList(key, xid)
  if isLive(xid) then return end
  for _, branch in ipairs(call('LRANGE', key, '0', '-1')) do
    if call('EXISTS', branch) > 0 then return end
  end
  return delete(key)
end

local function mendIndex(key, xid)
  if isLive(xid) then return end
  for _, entry in ipairs(call('HVALS', key)) do
    for _, row in ipairs(locks.keysOf(entry, {})) do
      if redis.pcall('HGET', row, 'xid') == xid then return end
    end
  end
  return delete(key)
end

local function after(prefix, key)
  return string.sub(key, 1, #prefix) == prefix and string.sub(key, #prefix + 1)
end

-- `revivals` maps an outcome to the status in which its transaction comes back.
function leftovers.mend(key, listedAtMs, revivals)
  if after(LOCK_INDEX, key) then return mendIndex(key, after(LOCK_INDEX, key)) end
  if after(BRANCHES, key) then return mendBranchList(key, after(BRANCHES, key)) end
  if after(layout.GLOBAL, key) then return mendGlobal(key, listedAtMs) end
  if after(layout.BRANCH, key) then return mendBranch(key, revivals) end
  if after(layout.ROW, key) then return mendRow(key) end
end

return leftovers
