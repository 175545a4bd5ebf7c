-- The contract's operations on transactions. Redis cannot undo a write, so each reads every key that it will change
-- before it changes the first: a key of the wrong type then fails the operation whole. Fields that Java always
-- leaves empty are not written, which it reads the same way.

local layout = require('layout')
local call, GLOBAL, BRANCH, BRANCHES = layout.call, layout.GLOBAL, layout.BRANCH, layout.BRANCHES
local ROW, LOCK_INDEX, BEGIN, OURS = layout.ROW, layout.LOCK_INDEX, layout.BEGIN, layout.OURS
local nowMs, now, callInParts, readGlobal = layout.nowMs, layout.now, layout.callInParts, layout.readGlobal
local readLock, isLive, collectOwned, rowsOf = layout.readLock, layout.isLive, layout.collectOwned, layout.rowsOf
local flush, lists = require('this-flush'), require('status-lists')
local listOf, join, leave = lists.listOf, lists.join, lists.leave

local operations, outcomePages = {}, flush.outcomePages

-- Outcomes take one byte each, in pages shared by the xids that differ only in their last three digits.
local function outcomePlaceOf(xid)
  local digits = string.sub(xid, -3)
  if string.find(digits, '^%d%d%d') then return OURS .. 'outcomes:' .. string.sub(xid, 1, -4), digits + 0 end
  return OURS .. 'outcome:' .. xid, 0
end

local function outcomeOf(xid)
  local page, slot = outcomePlaceOf(xid)
  return string.byte(call('GETRANGE', page, slot, slot)) or 0
end

-- The list gives the order, so no node's clock has a say in it.
local function withBranches(global)
  local keys, branches = call('LRANGE', BRANCHES .. global.xid, '0', '-1'), {}
  for i = 1, #keys do
    local id, type, status, resourceId, clientId, data =
      unpack(call('HMGET', keys[i], 'branchId', 'branchType', 'status', 'resourceId', 'clientId', 'applicationData'))
    if id then
      branches[#branches + 1] =
        { id = id, type = type, status = status, resourceId = resourceId, clientId = clientId, data = data }
    end
  end
  return { global = global, branches = branches }
end

local function isAmong(statuses, status)
  return status and string.find(statuses, ',' .. status .. ',', 1, true)
end

-- The lock on a row, if any, and whether its key exists. Java can leave a lock behind without its transaction, or
-- a key with nothing but a status; neither holds the row. 'live' caches who is live, for one operation.
local function lockOn(key, live)
  local lock = readLock(call, key)
  local holder = lock.xid
  if not holder then return nil, lock.status end
  if live[holder] == nil then live[holder] = isLive(holder) end
  return live[holder] and lock or nil, true
end

function operations.begin(xid, id, applicationId, group, name, timeout, beginTime, deadline)
  local key = GLOBAL .. id
  local owner = call('HGET', key, 'xid')
  if owner == xid or (flush.isRepeat and outcomeOf(xid) ~= 0) then return true end
  if owner then error('REFUSED another node has used the same transaction id; give each node its own -n', 0) end
  flush.refuseIfFull()
  local list = listOf(BEGIN)
  call('HSET', key, 'xid', xid, 'status', BEGIN, 'gmtModified', now, 'beginTime', beginTime, 'timeout', timeout,
    'applicationId', applicationId, 'transactionServiceGroup', group, 'transactionName', name,
    'transactionId', id, 'gmtCreate', now)
  join(list, xid)
  lists.addDeadline(deadline, key)
  return true
end

-- 'rows' alternates tables and primary keys. Takes all of them, or none and returns the conflict.
local function takeRows(xid, id, branchId, resourceId, rows)
  local live, seen, keys, places, debris, conflict = { [xid] = true }, {}, {}, {}, {}, nil
  local prefix = ROW .. resourceId .. '^^^'
  for i = 1, #rows, 2 do
    local key = prefix .. rows[i] .. '^^^' .. rows[i + 1]
    if not seen[key] then
      seen[key] = true
      local lock, exists = lockOn(key, live)
      if not lock then
        keys[#keys + 1], places[#places + 1] = key, i
        if exists then debris[#debris + 1] = key end
      elseif lock.xid ~= xid then
        if lock.status == '1' then return { 'conflict', (i - 1) / 2, lock } end
        conflict = conflict or { 'conflict', (i - 1) / 2, lock }
      end
    end
  end
  if conflict or not keys[1] then return conflict end
  call('HSET', LOCK_INDEX .. xid, branchId, table.concat(keys, ';'))
  callInParts('DEL', nil, debris)
  for i = 1, #keys do
    call('HSET', keys[i], 'xid', xid, 'branchId', branchId, 'transactionId', id, 'resourceId', resourceId,
      'tableName', rows[places[i]], 'pk', rows[places[i] + 1], 'rowKey', string.sub(keys[i], #ROW + 1))
  end
end

function operations.addBranch(xid, id, branchId, branchType, status, resourceId, clientId, data, rows)
  local global = readGlobal(call, GLOBAL .. id)
  if global.xid ~= xid then return { 'gone', outcomeOf(xid) } end
  local key, listKey = BRANCH .. branchId, BRANCHES .. xid
  local owner = call('HGET', key, 'xid')
  if owner == xid then return true end
  if owner then error('REFUSED another node has used the same branch id; give each node its own -n', 0) end
  if global.status ~= BEGIN and branchType ~= 'SAGA' then return { 'closed', tonumber(global.status) or 0 } end
  flush.refuseIfFull()

  -- Java orders branches by gmtCreate, so that must grow whatever clock wrote the last one.
  local created, last = now, call('LINDEX', listKey, '-1')
  local lastMs = last and tonumber(call('HGET', last, 'gmtCreate'))
  if lastMs and lastMs >= nowMs then created = string.format('%d', lastMs + 1) end

  local conflict = rows[1] and takeRows(xid, id, branchId, resourceId, rows)
  if conflict then return conflict end
  call('HSET', key, 'xid', xid, 'branchId', branchId, 'gmtCreate', created, 'branchType', branchType,
    'status', status, 'resourceId', resourceId, 'clientId', clientId, 'applicationData', data,
    'transactionId', id, 'gmtModified', now)
  call('RPUSH', listKey, key)
  return true
end

function operations.reportBranch(xid, id, branchId, status, data)
  if call('HGET', GLOBAL .. id, 'xid') ~= xid then return 'no-transaction' end
  local key = BRANCH .. branchId
  if call('HGET', key, 'xid') ~= xid then return 'no-branch' end
  if data == '' then call('HSET', key, 'status', status, 'gmtModified', now)
  else call('HSET', key, 'status', status, 'gmtModified', now, 'applicationData', data) end
  return 'reported'
end

function operations.read(xid, id)
  local global = readGlobal(call, GLOBAL .. id)
  if global.xid ~= xid then return { outcome = outcomeOf(xid) } end
  return withBranches(global)
end

function operations.move(xid, id, from, to, rowsAction, inTimeAtMs, reason)
  local found = operations.read(xid, id)
  local global = found.global
  if not global or not isAmong(from, global.status) then return found end
  if inTimeAtMs and inTimeAtMs - (tonumber(global.beginTime) or 0) > (tonumber(global.timeout) or 0) then
    return found
  end

  local key, oldList, newList = GLOBAL .. id, listOf(global.status), listOf(to)
  if rowsAction ~= 'keep' then
    local rows, isIndexed = rowsOf(xid)
    if rowsAction == 'mark-rolling-back' then
      for i = 1, #rows do call('HSET', rows[i], 'status', '1') end
    elseif isIndexed then
      rows[#rows + 1] = LOCK_INDEX .. xid
      callInParts('DEL', nil, rows)
    end
  end
  if reason == (global.reason or '') then call('HSET', key, 'status', to, 'gmtModified', now)
  else call('HSET', key, 'status', to, 'gmtModified', now, 'verdictReason', reason) end
  leave(oldList, xid, global.gmtModified, key)
  join(newList, xid)
  found.moved, global.status, global.reason = true, to, reason
  return found
end

function operations.finishBranch(xid, branchId)
  local key, indexKey = BRANCH .. branchId, LOCK_INDEX .. xid
  if call('HGET', key, 'xid') ~= xid then return true end
  local entry = call('HGET', indexKey, branchId)
  call('LREM', BRANCHES .. xid, '0', key)
  if entry then call('HDEL', indexKey, branchId) end
  callInParts('DEL', nil, entry and collectOwned({ key }, entry, xid, branchId) or { key })
  return true
end

function operations.finish(xid, id, from, outcome)
  local key, listKey = GLOBAL .. id, BRANCHES .. xid
  local global = readGlobal(call, key)
  if global.xid ~= xid or not isAmong(from, global.status) then return false end
  local list, branches = listOf(global.status), call('LRANGE', listKey, '0', '-1')
  local keys, isIndexed = rowsOf(xid)
  for i = 1, #branches do keys[#keys + 1] = branches[i] end
  if isIndexed then keys[#keys + 1] = LOCK_INDEX .. xid end
  keys[#keys + 1] = listKey
  keys[#keys + 1] = key

  local page, slot = outcomePlaceOf(xid)
  call('SETRANGE', page, slot, string.char(outcome))
  outcomePages[page] = true
  callInParts('DEL', nil, keys)
  leave(list, xid, global.gmtModified, key)
  return true
end

function operations.holders(rowKeys)
  local live, locks = {}, {}
  for i = 1, #rowKeys do locks[i] = lockOn(ROW .. rowKeys[i], live) or false end
  return locks
end

function operations.unlock(xid, rowKey)
  local key, indexKey = ROW .. rowKey, LOCK_INDEX .. xid
  if call('HGET', key, 'xid') ~= xid then return false end
  -- Java frees whatever the index lists, whoever holds it by then.
  local index = call('HGETALL', indexKey)
  call('DEL', key)
  for i = 1, #index, 2 do
    local entry = ';' .. index[i + 1] .. ';'
    local first, last = string.find(entry, ';' .. key .. ';', 1, true)
    if first then
      local rest = string.sub(string.sub(entry, 1, first) .. string.sub(entry, last + 1), 2, -2)
      if rest == '' then call('HDEL', indexKey, index[i]) else call('HSET', indexKey, index[i], rest) end
    end
  end
  return true
end

return operations
