-- The history and the nodes' notes, for store/history/redis-storage.ts. Under `verdict:1:history:` there are:
--   <lane>         a sorted set of lines, `<id> <transaction id> <json>`. All scores are 0, so they sort by id.
--   <lane>:index   a sorted set of `<transaction id> <id>`, to find one transaction's lines.
--   <lane>:bytes   the size of both.
--   notes          a hash of the notes by name, and notes:times, a sorted set of when each was posted.
local call = redis.call
local request = cjson.decode(ARGV[1])
local LINES = request.base .. (request.lane or '')
local INDEX, BYTES = LINES .. ':index', LINES .. ':bytes'
local NOTES, NOTE_TIMES = request.base .. 'notes', request.base .. 'notes:times'
local LINES_PER_CALL = 250

local function idOf(line)
  return string.match(line, '^%S+')
end

local function indexEntryOf(line)
  local id, transactionId = string.match(line, '^(%S+) (%S+)')
  return transactionId .. ' ' .. id
end

-- An account may be denied INFO. The settings' limit then holds alone.
local function memoryLimit()
  local info = redis.pcall('INFO', 'memory')
  local maxmemory = type(info) == 'string' and tonumber(string.match(info, '\nmaxmemory:(%d+)')) or 0
  return maxmemory > 0 and maxmemory * request.memoryShare or math.huge
end

-- Removes up to `count` of the oldest lines, and tells whether more may be due.
local function removeOldest(beforeId, bytesMax, count)
  local bytes = tonumber(call('GET', BYTES)) or 0
  for _ = 1, count do
    local line = call('ZRANGE', LINES, 0, 0)[1]
    if not line then
      call('DEL', INDEX, BYTES)
      return false
    end
    if bytes <= bytesMax and idOf(line) >= beforeId then return false end
    call('ZREM', LINES, line)
    call('ZREM', INDEX, indexEntryOf(line))
    bytes = call('DECRBY', BYTES, #line + request.overheadBytes)
  end
  return true
end

local operations = {}

function operations.append()
  local bytes = 0
  for _, line in ipairs(request.lines) do
    if call('ZADD', LINES, 0, line) == 1 then bytes = bytes + #line + request.overheadBytes end
    call('ZADD', INDEX, 0, indexEntryOf(line))
  end
  call('INCRBY', BYTES, bytes)
  removeOldest('', memoryLimit(), 2 * #request.lines)
  return true
end

function operations.trim()
  return removeOldest(request.beforeId, math.min(request.bytesMax, memoryLimit()), LINES_PER_CALL)
end

local function newestBetween(key, prefix)
  local to, from = '(' .. prefix .. request.toId, '[' .. prefix .. request.fromId
  return call('ZREVRANGEBYLEX', key, to, from, 'LIMIT', 0, math.min(LINES_PER_CALL, request.limit * 4))
end

local function candidates()
  if not request.transactionId then return newestBetween(LINES, '') end
  local lines = {}
  for _, entry in ipairs(newestBetween(INDEX, request.transactionId .. ' ')) do
    local id = string.match(entry, '%S+$')
    lines[#lines + 1] = call('ZRANGEBYLEX', LINES, '[' .. id .. ' ', '(' .. id .. '!')[1]
  end
  return lines
end

local function containsAll(line)
  for _, text in ipairs(request.containing) do
    if not string.find(line, text, 1, true) then return false end
  end
  return true
end

function operations.find()
  local found = { lines = {} }
  for _, line in ipairs(candidates()) do
    if containsAll(line) then found.lines[#found.lines + 1] = line end
    found.nextId = idOf(line)
  end
  return found
end

function operations.exchange()
  local nowMs = call('TIME')[1] * 1000
  for _, note in ipairs(request.notes) do
    call('HSET', NOTES, note[1], note[2])
    call('ZADD', NOTE_TIMES, nowMs, note[1])
  end
  for _, name in ipairs(call('ZRANGEBYSCORE', NOTE_TIMES, '-inf', nowMs - request.lifeMs)) do
    call('HDEL', NOTES, name)
    call('ZREM', NOTE_TIMES, name)
  end
  local found = {}
  for _, name in ipairs(call('HKEYS', NOTES)) do
    if string.sub(name, 1, #request.prefix) == request.prefix then
      found[#found + 1] = { name, call('HGET', NOTES, name) }
    end
  end
  return found
end

return cjson.encode(operations[request.operation]())
