-- The script that finds out whether Redis would take our writes. It tries each command that the flushes use, and each
-- family of keys, on keys that it deletes again at once. The reply is `Probe` in ../health.ts.

local layout = require('layout')
local SUFFIX = 'verdict-probe'

local function try(...)
  local reply = redis.pcall(...)
  if type(reply) ~= 'table' or not reply.err then return nil end
  local command, key = ...
  return command .. ' ' .. key .. ' fails with "' .. reply.err .. '"'
end

local TEXT, HASH = layout.LEASE .. SUFFIX, layout.BRANCH .. SUFFIX
local LIST, SET = layout.BRANCHES .. SUFFIX, layout.OURS .. SUFFIX
local COMMANDS = {
  { 'DEL', TEXT, HASH, LIST, SET, layout.GLOBAL .. SUFFIX, layout.STATUS .. SUFFIX, layout.ROW .. SUFFIX,
    layout.LOCK_INDEX .. SUFFIX },
  { 'HLEN', layout.RUNS }, { 'HLEN', layout.IDS }, { 'HLEN', layout.NODES }, { 'EXISTS', TEXT },
  { 'SET', TEXT, '' }, { 'GET', TEXT }, { 'SETRANGE', TEXT, 0, 'a' }, { 'GETRANGE', TEXT, 0, 0 },
  { 'PEXPIRE', TEXT, 1 },
  { 'HSET', HASH, 'a', '' }, { 'HGET', HASH, 'a' }, { 'HMGET', HASH, 'a' }, { 'HVALS', HASH }, { 'HGETALL', HASH },
  { 'HDEL', HASH, 'a' },
  { 'RPUSH', LIST, '' }, { 'LLEN', LIST }, { 'LINDEX', LIST, 0 }, { 'LRANGE', LIST, 0, 0 }, { 'LSET', LIST, 0, '' },
  { 'LREM', LIST, 0, '' },
  { 'ZADD', SET, 0, '' }, { 'ZCARD', SET }, { 'ZCOUNT', SET, 0, 0 }, { 'ZRANGE', SET, 0, 0 }, { 'ZREM', SET, '' },
}

-- Only a script's first write is refused for lack of memory.
local first = try('SET', TEXT, '', 'PX', 1)
local isFull = first and string.find(first, 'OOM', 1, true)
local failure = not isFull and first or nil
for _, command in ipairs(COMMANDS) do failure = failure or try(unpack(command)) end
try('DEL', TEXT, HASH, LIST, SET)

return cjson.encode({
  failure = failure,
  obstacle = isFull and 'it has reached its maxmemory' or try('LLEN', layout.STATUS .. layout.BEGIN)
    or try('ZCARD', layout.DEADLINES),
  canScan = not try('SCAN', '0', 'COUNT', 1),
})
