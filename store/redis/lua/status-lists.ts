// Seata's status lists and its sorted set of deadlines. No operation of a flush reads them, so their changes are
// gathered and written together at its end, which saves a fifth of the commands.

export const STATUS_LISTS_LUA = `
local LONG_LIST = 256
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

-- LREM walks the list, which is in order of arrival. So a long one is searched from the nearer end.
local function removeLeavers(list)
  local middleMs
  if list.length > LONG_LIST then
    local middle = call('LINDEX', list.key, math.floor(list.length / 2))
    middleMs = tonumber(redis.pcall('HGET', globalKeyOf(middle), 'gmtModified')) or 0
  end
  for i = 1, #list.left do
    local fromTail = middleMs and (tonumber(list.joinedAt[i]) or 0) > middleMs
    call('LREM', list.key, fromTail and '-1' or '1', list.left[i])
  end
end

local function writeLists()
  for _, list in pairs(lists) do
    callInParts('RPUSH', list.key, list.joined)
    if list.left[1] then removeLeavers(list) end
  end
  callInParts('ZADD', DEADLINES, deadlines)
  callInParts('ZREM', DEADLINES, leftBegin)
end
`;
