-- The contract's operations on transactions. Redis cannot undo a write, so each reads every key that it will change
-- before it changes the first: a key of the wrong type then fails the operation whole. Fields that Java always
-- leaves empty are not written, which it reads the same way.

local layout, flush = require('layout'), require('this-flush')
local lists, locks = require('status-lists'), require('locks')
local call, callInParts, outcomeOf = redis.call, layout.callInParts, layout.outcomeOf
local GLOBAL, BRANCH, BRANCHES, LOCK_INDEX = layout.GLOBAL, layout.BRANCH, layout.BRANCHES, layout.LOCK_INDEX
local BEGIN, now, absent = layout.BEGIN, layout.now, flush.absent

-- Rows whose keys take more than this are left for the node to deal with in steps: see many-rows.lua.
local INDEX_BYTES_MAX = 256 * 1024
local BRANCH_BYTES = 200
local NONE = {}

local operations = {}

local function isAmong(statuses, status)
  return status and string.find(statuses, ',' .. status .. ',', 1, true)
end

-- The xid in a hash that is about to be created.
local function ownerOf(key)
  if not absent[key] then return call('HGET', key, 'xid') end
  absent[key] = nil
  return false
end

local function indexOf(xid)
  local key = LOCK_INDEX .. xid
  return absent[key] and NONE or call('HVALS', key)
end

-- The keys of the rows in `entries` that are the xid's or the branch's. Nothing if they are too many for one call.
local function ownedIn(entries, xid, branchId)
  local keys, bytes = {}, 0
  for i = 1, #entries do bytes = bytes + #entries[i] end
  flush.bytesLeft = flush.bytesLeft - bytes
  if bytes > INDEX_BYTES_MAX and not flush.isRestoring then return nil end
  for i = 1, #entries do locks.keysOf(entries[i], keys) end
  return locks.ownedAmong(keys, xid, branchId)
end

function operations.begin(xid, id, applicationId, group, name, timeout, beginTime, deadline)
  local key = GLOBAL .. id
  local owner = ownerOf(key)
  if owner == xid or (flush.isRepeat and outcomeOf(xid) ~= 0) then return true end
  if owner then error('REFUSED another node has used the same transaction id; give each node its own -n', 0) end
  flush.admitNewWork()
  local list = lists.open(BEGIN)
  call('HSET', key, 'xid', xid, 'status', BEGIN, 'gmtModified', now, 'beginTime', beginTime, 'timeout', timeout,
    'applicationId', applicationId, 'transactionServiceGroup', group, 'transactionName', name,
    'transactionId', id, 'gmtCreate', now)
  lists.join(list, xid)
  lists.addDeadline(deadline, key)
  return true
end

-- The answer to a branch that is not to be added, if it is not: it comes too late, or it is there already.
local function turnAway(xid, id, branchId, branchType, clientId)
  local holder, status = unpack(call('HMGET', GLOBAL .. id, 'xid', 'status'))
  if holder ~= xid and not flush.isRestoring then return { kind = 'gone', status = outcomeOf(xid) } end
  local owner = ownerOf(BRANCH .. branchId)
  if owner == xid then return true end
  if owner then error('REFUSED another node has used the same branch id; give each node its own -n', 0) end
  if status ~= BEGIN and branchType ~= 'SAGA' and not flush.isRestoring then
    return { kind = 'closed', status = tonumber(status) or 0 }
  end
  -- One with no client records a saga's end, which must be stored for the saga to finish and free its memory.
  if clientId ~= '' then flush.admitNewWork() end
end

-- Java orders branches by gmtCreate, so that must grow whatever clock wrote the one before.
local function timeAfterPrevious(listKey)
  local previousMs = tonumber(redis.pcall('HGET', call('LINDEX', listKey, '-2'), 'gmtCreate')) or 0
  return previousMs < layout.nowMs and now or string.format('%d', previousMs + 1)
end

function operations.addBranch(xid, id, branchId, branchType, status, resourceId, clientId, data, rows)
  local answer = turnAway(xid, id, branchId, branchType, clientId)
  if answer then return answer end
  local key, listKey = BRANCH .. branchId, BRANCHES .. xid
  local plan = rows[1] and locks.plan(xid, branchId, resourceId, rows)
  if plan then
    if plan.conflict and not flush.isRestoring then return plan.conflict end
    call('LLEN', listKey)
    absent[LOCK_INDEX .. xid] = nil
    locks.take(plan, xid, id, branchId, resourceId, rows, branchId)
  end
  local created = call('RPUSH', listKey, key) == 1 and now or timeAfterPrevious(listKey)
  call('HSET', key, 'xid', xid, 'branchId', branchId, 'gmtCreate', created, 'branchType', branchType,
    'status', status, 'resourceId', resourceId, 'clientId', clientId, 'applicationData', data,
    'transactionId', id, 'gmtModified', now)
  if plan and plan.shared[1] then call('HSET', key, locks.SHARED, table.concat(plan.shared, ';')) end
  return plan and plan.conflict or true
end

function operations.reportBranch(xid, id, branchId, status, data)
  if call('HGET', GLOBAL .. id, 'xid') ~= xid then return 'no-transaction' end
  local key = BRANCH .. branchId
  if call('HGET', key, 'xid') ~= xid then return 'no-branch' end
  if data == '' then call('HSET', key, 'status', status, 'gmtModified', now)
  else call('HSET', key, 'status', status, 'gmtModified', now, 'applicationData', data) end
  return 'reported'
end

function operations.status(xid, id)
  local holder, status = unpack(call('HMGET', GLOBAL .. id, 'xid', 'status'))
  return holder == xid and { status = tonumber(status) or 0 } or { outcome = outcomeOf(xid) }
end

-- Returns `FoundReply` of ../replies.ts, made of the very tables that Redis answers with: new ones cost Lua dearly.
-- The list gives the order of the branches, so no node's clock has a say in it.
function operations.read(xid, id)
  local global = call('HMGET', GLOBAL .. id, 'xid', 'status', 'verdictReason', 'beginTime', 'timeout',
    'applicationId', 'transactionServiceGroup', 'transactionName')
  if global[1] ~= xid then return outcomeOf(xid) end
  local branches = call('LRANGE', BRANCHES .. xid, '0', '-1')
  for i = 1, #branches do
    branches[i] =
      call('HMGET', branches[i], 'branchId', 'branchType', 'status', 'resourceId', 'clientId', 'applicationData')
    flush.bytesLeft = flush.bytesLeft - BRANCH_BYTES - #(branches[i][6] or '')
  end
  return { global, branches, false }
end

-- Tells whether rows are left for the node to free or mark.
local function setStatus(xid, key, status, oldReason, to, rowsAction, reason)
  local oldList, newList = lists.open(status), lists.open(to)
  local entries = rowsAction == 'keep' and NONE or indexOf(xid)
  local owned = entries[1] and ownedIn(entries, xid)
  if reason == (oldReason or '') then call('HSET', key, 'status', to, 'gmtModified', now)
  else call('HSET', key, 'status', to, 'gmtModified', now, 'verdictReason', reason) end
  lists.leave(oldList, xid, key)
  lists.join(newList, xid)
  if not entries[1] then return false end

  if rowsAction == 'mark-rolling-back' then
    locks.markRollingBack(owned or NONE)
  elseif owned then
    owned[#owned + 1] = LOCK_INDEX .. xid
    callInParts('DEL', nil, owned)
  else
    call('HSET', key, locks.FREED, '1')
  end
  return not owned
end

function operations.move(xid, id, from, to, rowsAction, inTimeAtMs, reason)
  local found = operations.read(xid, id)
  if type(found) == 'number' then return found end
  local global = found[1]
  local status, oldReason, beginTime, timeout = unpack(global, 2, 5)
  if not isAmong(from, status) then return found end
  if inTimeAtMs and inTimeAtMs - (tonumber(beginTime) or 0) > (tonumber(timeout) or 0) then return found end
  found[3] = setStatus(xid, GLOBAL .. id, status, oldReason, to, rowsAction, reason) and 'rows-left' or true
  global[2], global[3] = to, reason
  return found
end

local function branchesAfter(listKey, key)
  local later, isPast = {}, false
  for _, other in ipairs(call('LRANGE', listKey, '0', '-1')) do
    if isPast then later[#later + 1] = other else isPast = other == key end
  end
  return later
end

-- Only a later branch can share a row, and a rollback takes the last branch first. So there is seldom an heir to seek.
function operations.finishBranch(xid, branchId)
  local key, listKey, indexKey = BRANCH .. branchId, BRANCHES .. xid, LOCK_INDEX .. xid
  local owner = call('HGET', key, 'xid')
  if owner ~= xid and not flush.isRepeat then return true end
  local entry, isLast = call('HGET', indexKey, branchId), call('LINDEX', listKey, '-1') == key
  local heirs = NONE
  if entry and not isLast then
    -- A repeat may find the branch gone and its many rows not yet freed.
    heirs = owner and branchesAfter(listKey, key) or call('LRANGE', listKey, '0', '-1')
  end
  if owner == xid then
    call('LREM', listKey, isLast and '-1' or '1', key)
    call('DEL', key)
  end
  if not entry then return true end
  local owned = ownedIn({ entry }, xid, branchId)
  if not owned then return { heirs = heirs } end
  locks.passOn(xid, owned, heirs)
  call('HDEL', indexKey, branchId)
  return true
end

local function remember(xid, outcome)
  local page, slot = layout.outcomePlaceOf(xid)
  call('SETRANGE', page, slot, string.char(outcome))
  flush.outcomePages[page] = true
end

function operations.finish(xid, id, from, outcome)
  local key, listKey = GLOBAL .. id, BRANCHES .. xid
  local holder, status = unpack(call('HMGET', key, 'xid', 'status'))
  if holder ~= xid or not isAmong(from, status) then return false end
  local list, keys, entries = lists.open(status), call('LRANGE', listKey, '0', '-1'), indexOf(xid)
  local owned = entries[1] and ownedIn(entries, xid)
  if owned then
    for i = 1, #owned do keys[#keys + 1] = owned[i] end
    keys[#keys + 1] = LOCK_INDEX .. xid
  end
  keys[#keys + 1] = listKey
  keys[#keys + 1] = key
  remember(xid, outcome)
  callInParts('DEL', nil, keys)
  lists.leave(list, xid, key)
  return entries[1] and not owned and 'rows-left' or true
end

function operations.holders(rowKeys)
  local standings, found = {}, {}
  for i = 1, #rowKeys do found[i] = locks.lockOn(layout.ROW .. rowKeys[i], standings) or false end
  return found
end

-- The row leaves the index too: Java frees whatever that lists, whoever holds it by then.
function operations.unlock(xid, rowKey)
  local key, indexKey = layout.ROW .. rowKey, LOCK_INDEX .. xid
  local lock = locks.lockOn(key, {})
  if not lock or lock.xid ~= xid then return false end
  local index, branches = call('HGETALL', indexKey), call('LRANGE', BRANCHES .. xid, '0', '-1')
  call('DEL', key)
  for i = 1, #index, 2 do locks.unlist(indexKey, index[i], index[i + 1], key) end
  for _, branch in ipairs(branches) do
    local shared = unpack(redis.pcall('HMGET', branch, locks.SHARED))
    locks.unlist(branch, locks.SHARED, shared, key)
  end
  return true
end

return { operations = operations, isAmong = isAmong, turnAway = turnAway, setStatus = setStatus, remember = remember }
