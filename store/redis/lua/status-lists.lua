-- Seata's status lists and its sorted set of deadlines. No operation of a flush reads them, so their changes are
-- gathered and written together at its end, in fewer commands.
--
-- A list has no index, so removing an xid means walking it. From a long list, xids are therefore removed in bulk: they
-- are noted as leavers in a key of ours, and purged in one walk. Until then readers skip them, as they skip the stale
-- entries that a Java TC can leave.

local layout = require('layout')
local call, callInParts = redis.call, layout.callInParts
local STATUS, DEADLINES, BEGIN = layout.STATUS, layout.DEADLINES, layout.BEGIN

local LEAVERS = layout.OURS .. 'leavers:'
local LONG_LIST, ENTRIES_PER_LEAVER, STRIDE = 2000, 8, 500
local lists, deadlines, leftBegin = {}, {}, {}
local statusLists = {}

-- Fails now, before the operation has written anything, if a key that it will change later has the wrong type.
function statusLists.open(status)
  local list = lists[status]
  if not list then
    if status == BEGIN then call('ZCARD', DEADLINES) end
    list = { status = status, length = call('LLEN', STATUS .. status), joined = {}, left = {} }
    lists[status] = list
  end
  return list
end

function statusLists.join(list, xid)
  list.joined[#list.joined + 1] = xid
end

function statusLists.leave(list, xid, globalKey)
  list.left[#list.left + 1] = xid
  if list.status == BEGIN then leftBegin[#leftBegin + 1] = globalKey end
end

function statusLists.addDeadline(deadline, globalKey)
  deadlines[#deadlines + 1] = deadline
  deadlines[#deadlines + 1] = globalKey
end

-- Leaves the xid in the list exactly once, at the cost of a whole walk.
function statusLists.relist(xid, status)
  call('LREM', STATUS .. status, '0', xid)
  call('RPUSH', STATUS .. status, xid)
end

function statusLists.countLeavers(status)
  return call('LLEN', LEAVERS .. status)
end

local function tally(xids)
  local counts = {}
  for _, xid in ipairs(xids) do counts[xid] = (counts[xid] or 0) + 1 end
  return counts
end

-- Walks in from both ends until all are found, so transactions that end in order cost little however long the list is.
local function removeAll(key, xids)
  local wanted, missing = tally(xids), #xids
  local function blank(first, last)
    local entries, before = call('LRANGE', key, first, last), missing
    for i = 1, #entries do
      local count = wanted[entries[i]]
      if count and count > 0 then
        call('LSET', key, first + i - 1, '')
        wanted[entries[i]], missing = count - 1, missing - 1
      end
    end
    return before - missing
  end

  local head, tail, nearHead, nearTail = 0, call('LLEN', key), 0, 0
  while missing > 0 and head < tail do
    local nextHead = math.min(head + STRIDE, tail)
    local nextTail = math.max(tail - STRIDE, nextHead)
    nearHead = nearHead + blank(head, nextHead - 1)
    if nextTail < tail then nearTail = nearTail + blank(nextTail, tail - 1) end
    head, tail = nextHead, nextTail
  end
  if nearHead > 0 then call('LREM', key, nearHead, '') end
  if nearTail > 0 then call('LREM', key, -nearTail, '') end
end

function statusLists.purge(status)
  local gone = {}
  for _, xid in ipairs(call('LRANGE', LEAVERS .. status, '0', '-1')) do
    -- A Java node may have removed the old entry of one that has come back since. Its new entry must stay.
    local isBack = status ~= BEGIN and redis.pcall('HGET', layout.globalKeyOf(xid), 'status') == status
    if isBack then statusLists.relist(xid, status) else gone[#gone + 1] = xid end
  end
  removeAll(STATUS .. status, gone)
  call('DEL', LEAVERS .. status)
end

-- For a short list that most are leaving: three commands instead of one for each.
local function rewrite(key, list)
  local leaving, staying = tally(list.left), {}
  for _, xids in ipairs({ call('LRANGE', key, '0', '-1'), list.joined }) do
    for _, xid in ipairs(xids) do
      local count = leaving[xid] or 0
      if count > 0 then leaving[xid] = count - 1 else staying[#staying + 1] = xid end
    end
  end
  call('DEL', key)
  callInParts('RPUSH', key, staying)
end

local function write(list)
  local status, left = list.status, list.left
  local key, length = STATUS .. status, list.length + #list.joined
  if length <= LONG_LIST and #left > 2 and #left * 2 >= length then return rewrite(key, list) end
  callInParts('RPUSH', key, list.joined)
  if length <= LONG_LIST then
    for i = 1, #left do call('LREM', key, '1', left[i]) end
  elseif left[1] then
    callInParts('RPUSH', LEAVERS .. status, left)
    if statusLists.countLeavers(status) * ENTRIES_PER_LEAVER >= length then statusLists.purge(status) end
  end
end

function statusLists.write()
  for _, list in pairs(lists) do write(list) end
  callInParts('ZADD', DEADLINES, deadlines)
  callInParts('ZREM', DEADLINES, leftBegin)
end

return statusLists
