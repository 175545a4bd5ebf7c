-- Seata's status lists and its sorted set of deadlines. No operation of a flush reads them, so their changes are
-- gathered and written together at its end, in fewer commands.

local layout = require('layout')
local call, STATUS, DEADLINES, BEGIN = layout.call, layout.STATUS, layout.DEADLINES, layout.BEGIN
local callInParts, globalKeyOf = layout.callInParts, layout.globalKeyOf

local LONG_LIST, STRIDE, FEW = 1000, 500, 16
local lists, deadlines, leftBegin = {}, {}, {}

-- Fails now, before the operation has written anything, if a key that it will change later has the wrong type.
local function listOf(status)
  local list = lists[status]
  if not list then
    if status == BEGIN then call('ZCARD', DEADLINES) end
    local key = STATUS .. status
    list = { key = key, length = call('LLEN', key), joined = {}, left = {}, joinedAt = {} }
    lists[status] = list
  end
  return list
end

local function join(list, xid)
  list.joined[#list.joined + 1] = xid
end

local function leave(list, xid, joinedAt, globalKey)
  local place = #list.left + 1
  list.left[place], list.joinedAt[place] = xid, joinedAt
  if list == lists[BEGIN] then leftBegin[#leftBegin + 1] = globalKey end
end

-- Walks in from one end (1: the head, -1: the tail) once for all of 'xids', while they are many. A step costs more
-- here than in LREM, but a thousand LREMs deep in a list of 100,000 would block Redis for a second.
local function removeFromEnd(key, direction, xids)
  local wanted, marked, walked = {}, 0, 0
  for _, xid in ipairs(xids) do wanted[xid] = (wanted[xid] or 0) + 1 end
  while #xids - marked > FEW do
    local first = direction == 1 and walked or -walked - STRIDE
    local entries = call('LRANGE', key, first, first + STRIDE - 1)
    if direction == -1 then first = -walked - #entries end
    for i = 1, #entries do
      local count = wanted[entries[i]]
      if count and count > 0 then
        call('LSET', key, first + i - 1, '')
        wanted[entries[i]], marked = count - 1, marked + 1
      end
    end
    if #entries < STRIDE then break end
    walked = walked + STRIDE
  end
  if marked > 0 then call('LREM', key, direction * marked, '') end
  for xid, count in pairs(wanted) do
    if count > 0 then call('LREM', key, direction * count, xid) end
  end
end

-- LREM walks the list, which is in order of arrival. So a long one is searched from the nearer end.
local function removeLeavers(list)
  if list.length <= LONG_LIST then
    for i = 1, #list.left do call('LREM', list.key, '1', list.left[i]) end
    return
  end
  local middle = call('LINDEX', list.key, math.floor(list.length / 2))
  local middleMs = tonumber(redis.pcall('HGET', globalKeyOf(middle), 'gmtModified')) or 0
  local older, newer = {}, {}
  for i, xid in ipairs(list.left) do
    table.insert((tonumber(list.joinedAt[i]) or 0) > middleMs and newer or older, xid)
  end
  removeFromEnd(list.key, 1, older)
  removeFromEnd(list.key, -1, newer)
end

local function writeLists()
  for _, list in pairs(lists) do
    callInParts('RPUSH', list.key, list.joined)
    if list.left[1] then removeLeavers(list) end
  end
  callInParts('ZADD', DEADLINES, deadlines)
  callInParts('ZREM', DEADLINES, leftBegin)
end

local function addDeadline(deadline, globalKey)
  deadlines[#deadlines + 1] = deadline
  deadlines[#deadlines + 1] = globalKey
end

return { listOf = listOf, join = join, leave = leave, addDeadline = addDeadline, write = writeLists }
