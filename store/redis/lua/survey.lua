-- The script that looks over the store, a bounded page at a time: for due work, for operators, and for the janitor.
-- ARGV[1] is the JSON of `[name, ...arguments]`. A key of the wrong type is skipped, and hides no other.

local layout, lists = require('layout'), require('status-lists')
local locks, leftovers = require('locks'), require('leftovers')
local call, nowMs = redis.call, layout.nowMs
local SEATA, STATUS, DEADLINES, BEGIN = layout.SEATA, layout.STATUS, layout.DEADLINES, layout.BEGIN

local PAGE = 500
local operations = {}

local function lengthOf(command, key)
  return tonumber(redis.pcall(command, key)) or 0
end

-- Pages run from the end to the start, so that entries that leave meanwhile make the reader miss no other.
-- Returns the entries before `before` (nothing: the end), and where the next page ends.
local function pageOf(command, key, length, before)
  local last = math.min(before or length, length)
  local first = math.max(last - PAGE, 0)
  return last > 0 and call(command, key, first, last - 1) or {}, first
end

-- The transactions on a page of a status list. With `mends`, entries that do not belong there are put right.
local function listedIn(status, before, mends)
  local xids, next = pageOf('LRANGE', STATUS .. status, lengthOf('LLEN', STATUS .. status), before)
  -- Leavers are purged together, at far less cost.
  local removes = mends and xids[1] and lists.countLeavers(status) == 0
  local globals, mended = {}, 0
  for _, xid in ipairs(xids) do
    local key = layout.globalKeyOf(xid)
    local global = layout.readGlobal(redis.pcall, key)
    if global and global.xid == xid and global.status == status then
      globals[#globals + 1] = global
      if mends and status == BEGIN then mended = mended + leftovers.addDeadline(key, global) end
    elseif global and removes then
      mended = mended + call('LREM', STATUS .. status, '0', xid)
      if global.xid == xid and global.status then lists.relist(xid, global.status) end
    end
  end
  return globals, next, mended
end

local function expired(nodeNowMs, before)
  local count = tonumber(redis.pcall('ZCOUNT', DEADLINES, '-inf', '(' .. nodeNowMs)) or 0
  local keys, next = pageOf('ZRANGE', DEADLINES, count, before)
  local globals = {}
  for _, key in ipairs(keys) do
    local global = layout.readGlobal(redis.pcall, key)
    if global and global.xid and global.status == BEGIN then globals[#globals + 1] = global
    else call('ZREM', DEADLINES, key) end
  end
  return globals, next
end

local function countOf(status)
  local length = lengthOf('LLEN', STATUS .. status)
  return length > 0 and math.max(length - lists.countLeavers(status), 1) or 0
end

-- Goes through `statuses` from the place `at` until one has entries. Returns the place to go on from.
function operations.due(statuses, at, before, nodeNowMs, unattendedMs)
  local inUse = {}
  for _, status in ipairs(statuses) do
    if status ~= BEGIN then inUse[#inUse + 1] = STATUS .. status end
  end
  local anyListed = inUse[1] and call('EXISTS', unpack(inUse)) > 0
  local due, isUneven, hasLeavers = {}, false, false
  while at < #statuses do
    local status, globals, next = statuses[at + 1], {}, 0
    if status == BEGIN then
      globals, next = expired(nodeNowMs, before)
      isUneven = countOf(BEGIN) ~= lengthOf('ZCARD', DEADLINES)
    elseif anyListed then
      globals, next = listedIn(status, before, true)
    end
    hasLeavers = hasLeavers or ((status == BEGIN or anyListed) and lists.countLeavers(status) > 0)
    for _, global in ipairs(globals) do
      -- A time far ahead comes from a Java node whose clock is wrong, and must not hide the transaction.
      local isAttended = status ~= BEGIN and math.abs(nowMs - (tonumber(global.gmtModified) or 0)) < unattendedMs
      if not isAttended and call('EXISTS', layout.LEASE .. global.xid) == 0 then
        due[#due + 1] = { xid = global.xid, status = status, beginTime = global.beginTime, timeout = global.timeout }
      end
    end
    if next > 0 then before = next else at, before = at + 1, false end
    if before or globals[1] then break end
  end
  return { due = due, at = at, before = before, isUneven = isUneven, hasLeavers = hasLeavers }
end

function operations.listed(status, before, mends)
  local globals, next, mended = listedIn(status, before, mends)
  for i, g in ipairs(globals) do
    globals[i] = { g.xid, g.status, g.reason, g.beginTime, g.timeout, g.applicationId, g.group, g.name }
  end
  return { globals = globals, before = next, mended = mended }
end

function operations.purge(statuses)
  for _, status in ipairs(statuses) do
    if lists.countLeavers(status) > 0 then
      layout.writeEvenIfFull()
      lists.purge(status)
    end
  end
  return true
end

function operations.time()
  return nowMs
end

function operations.counts(statuses)
  local counts = {}
  for i, status in ipairs(statuses) do counts[i] = countOf(status) end
  return counts
end

-- Here and below, keys come and go without the prefix of Seata's.
function operations.scan(cursor, pattern)
  local next, keys = unpack(call('SCAN', cursor, 'MATCH', SEATA .. pattern, 'COUNT', 2 * PAGE))
  for i, key in ipairs(keys) do keys[i] = string.sub(key, #SEATA + 1) end
  return { cursor = next, names = keys }
end

function operations.lockIndex(xid, branchId)
  local key = layout.LOCK_INDEX .. xid
  return branchId and { call('HGET', key, branchId) or nil } or call('HVALS', key)
end

function operations.xidOf(id)
  return call('HGET', layout.GLOBAL .. id, 'xid')
end

function operations.locks(rowKeys)
  local found, standings = {}, {}
  for i, rowKey in ipairs(rowKeys) do
    local key = layout.ROW .. rowKey
    local succeeded, lock = pcall(locks.lockOn, key, standings)
    found[i] = succeeded and lock or false
    if found[i] then
      lock.resourceId, lock.table, lock.pk = unpack(call('HMGET', key, 'resourceId', 'tableName', 'pk'))
    end
  end
  return found
end

function operations.mend(names, listedAtMs, revivals)
  local deeds = {}
  for _, name in ipairs(names) do
    local succeeded, deed = pcall(leftovers.mend, SEATA .. name, listedAtMs, revivals)
    if not succeeded then deed = { kind = 'failed', key = SEATA .. name, cause = layout.causeOf(deed) } end
    if deed then deeds[#deeds + 1] = deed end
  end
  return deeds
end

local request = cjson.decode(ARGV[1])
return cjson.encode(operations[request[1]](unpack(request, 2)))
