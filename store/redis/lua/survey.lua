-- The script that looks over the store, a bounded page at a time: for due work, for operators, and for what
-- Java's non-atomic writes leave behind. ARGV[1] is the JSON of `[name, ...arguments]`.

local layout = require('layout')
local call, GLOBAL, STATUS, DEADLINES = layout.call, layout.GLOBAL, layout.STATUS, layout.DEADLINES
local BRANCH, BRANCHES, ROW, LOCK_INDEX = layout.BRANCH, layout.BRANCHES, layout.ROW, layout.LOCK_INDEX
local LEASE, BEGIN, SEATA, nowMs = layout.LEASE, layout.BEGIN, layout.SEATA, layout.nowMs
local globalKeyOf, readGlobal, isLive, causeOf = layout.globalKeyOf, layout.readGlobal, layout.isLive, layout.causeOf

local PAGE = 500
local operations = {}

-- Nothing for a key of the wrong type: one such key must not hide the rest of the page.
local function summaryOf(key)
  return readGlobal(redis.pcall, key)
end

local function lengthOf(command, key)
  return tonumber(redis.pcall(command, key)) or 0
end

local function relist(xid, status)
  call('LREM', STATUS .. status, '0', xid)
  call('RPUSH', STATUS .. status, xid)
end

-- Out of memory, it is left for the next time.
local function addDeadline(key, global)
  local deadlineMs = (tonumber(global.beginTime) or 0) + (tonumber(global.timeout) or 0)
  return tonumber(redis.pcall('ZADD', DEADLINES, 'NX', string.format('%d', deadlineMs), key)) or 0
end

-- Pages run from the end to the start, so that entries that leave meanwhile make the reader miss no other.
-- Returns the entries before 'before' (nothing: the end), and where the next page ends.
local function pageOf(command, key, length, before)
  local last = math.min(before or length, length)
  local first = math.max(last - PAGE, 0)
  return last > 0 and call(command, key, first, last - 1) or {}, first
end

-- The transactions on a page of a status list. With 'mends', entries that do not belong there are put right.
local function listedIn(status, before, mends)
  local xids, next = pageOf('LRANGE', STATUS .. status, lengthOf('LLEN', STATUS .. status), before)
  local globals, mended = {}, 0
  for _, xid in ipairs(xids) do
    local key = globalKeyOf(xid)
    local global = summaryOf(key)
    if global and global.xid == xid and global.status == status then
      globals[#globals + 1] = global
      if mends and status == BEGIN then mended = mended + addDeadline(key, global) end
    elseif global and mends then
      mended = mended + call('LREM', STATUS .. status, '0', xid)
      if global.xid == xid and global.status then relist(xid, global.status) end
    end
  end
  return globals, next, mended
end

local function expired(nodeNowMs, before)
  local count = tonumber(redis.pcall('ZCOUNT', DEADLINES, '-inf', '(' .. nodeNowMs)) or 0
  local keys, next = pageOf('ZRANGE', DEADLINES, count, before)
  local globals = {}
  for _, key in ipairs(keys) do
    local global = summaryOf(key)
    if global and global.xid and global.status == BEGIN then globals[#globals + 1] = global
    else call('ZREM', DEADLINES, key) end
  end
  return globals, next
end

-- Goes through 'statuses' from the place 'at' until one has entries. Returns the place to go on from.
function operations.due(statuses, at, before, nodeNowMs, unattendedMs)
  local inUse = {}
  for _, status in ipairs(statuses) do
    if status ~= BEGIN then inUse[#inUse + 1] = STATUS .. status end
  end
  local anyListed = inUse[1] and call('EXISTS', unpack(inUse)) > 0
  local due, isUneven = {}, false
  while at < #statuses do
    local status, globals, next = statuses[at + 1], {}, 0
    if status == BEGIN then
      globals, next = expired(nodeNowMs, before)
      isUneven = lengthOf('LLEN', STATUS .. BEGIN) ~= lengthOf('ZCARD', DEADLINES)
    elseif anyListed then
      globals, next = listedIn(status, before, true)
    end
    for _, global in ipairs(globals) do
      -- A time far ahead was written by a Java node whose clock is.
      local isAttended = status ~= BEGIN and math.abs(nowMs - (tonumber(global.gmtModified) or 0)) < unattendedMs
      if not isAttended and call('EXISTS', LEASE .. global.xid) == 0 then due[#due + 1] = global end
    end
    if next > 0 then before = next else at, before = at + 1, false end
    if before or globals[1] then break end
  end
  return { due = due, at = at, before = before, isUneven = isUneven }
end

function operations.listed(status, before, mends)
  local globals, next, mended = listedIn(status, before, mends)
  return { globals = globals, before = next, mended = mended }
end

function operations.time()
  return nowMs
end

function operations.lengths(statuses)
  local lengths = {}
  for i, status in ipairs(statuses) do lengths[i] = lengthOf('LLEN', STATUS .. status) end
  return lengths
end

-- Keys come and go without the prefix of Seata's.
function operations.scan(cursor, pattern)
  local page = call('SCAN', cursor, 'MATCH', SEATA .. pattern, 'COUNT', 2 * PAGE)
  for i, key in ipairs(page[2]) do page[2][i] = string.sub(key, #SEATA + 1) end
  return page
end

function operations.lockIndex(xid)
  return call('HVALS', LOCK_INDEX .. xid)
end

function operations.xidOf(id)
  return call('HGET', GLOBAL .. id, 'xid')
end

function operations.locks(names)
  local locks = {}
  for i, name in ipairs(names) do
    local xid, branchId, status, resourceId, tableName, pk =
      unpack(redis.pcall('HMGET', SEATA .. name, 'xid', 'branchId', 'status', 'resourceId', 'tableName', 'pk'))
    locks[i] = xid and { xid = xid, branchId = branchId, status = status, resourceId = resourceId,
      table = tableName, pk = pk } or false
  end
  return locks
end

local function after(prefix, key)
  return string.sub(key, 1, #prefix) == prefix and string.sub(key, #prefix + 1)
end

-- Java creates a transaction's hash first and deletes it last, so whatever has none is left over.
-- Returns what it did, if anything.
local function mendKey(key, listedAtMs)
  local xid = after(LOCK_INDEX, key) or after(BRANCHES, key)
  if xid then
    return not isLive(xid) and call('DEL', key) > 0 and { 'deleted' }
  elseif after(GLOBAL, key) then
    local global = readGlobal(call, key)
    if not global.xid then return call('DEL', key) > 0 and { 'deleted' } end
    local modifiedMs = tonumber(global.gmtModified) or 0
    if not global.status or (modifiedMs >= listedAtMs and modifiedMs <= nowMs) then return false end
    relist(global.xid, global.status)
    if global.status == BEGIN then addDeadline(key, summaryOf(key)) end
    return { 'listed' }
  elseif after(ROW, key) or after(BRANCH, key) then
    local owner, branchId, resourceId = unpack(call('HMGET', key, 'xid', 'branchId', 'resourceId'))
    if (owner and isLive(owner)) or call('DEL', key) == 0 then return false end
    return owner and after(BRANCH, key) and { 'branch', owner, branchId, resourceId } or { 'deleted' }
  end
  return false
end

-- Those of 'names' that are transactions were in no status list at 'listedAtMs'.
function operations.mend(names, listedAtMs)
  local done = {}
  for _, name in ipairs(names) do
    local succeeded, result = pcall(mendKey, SEATA .. name, listedAtMs)
    if not succeeded then result = { 'failed', SEATA .. name, causeOf(result) } end
    if result then done[#done + 1] = result end
  end
  return done
end

-- Deleting a key that never exists changes nothing, but fails wherever a write would.
function operations.ping()
  return call('DEL', KEYS[1])
end

local request = cjson.decode(ARGV[1])
return cjson.encode(operations[request[1]](unpack(request, 2)))
