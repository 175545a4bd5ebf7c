-- The script that a node calls before its first flush on a connection, and after any flush has failed.
-- ARGV[1] is the JSON of `[name, argument]`; the types are in ../recovery.ts.
--
-- After a failover or a restart Redis may lack the last flushes, and only the nodes that sent them can tell. So the
-- first node to meet another server holds all flushes and calls the roll. Each node checks its fence, and hands in
-- what is missing. When all have answered, that is applied in its original order, and the hold ends.

local layout, operations, restore = require('layout'), require('operations'), require('restore')
local call, RUNS, nowMs = redis.call, layout.RUNS, layout.nowMs

local AWAITED, HANDED_IN = layout.OURS .. 'awaited', layout.OURS .. 'handed-in'
-- Nodes write every 3 s. One that had been silent for this long before the last write was dead already.
local ALIVE_MS = 10000
-- A node notices a silent server within 7 s: a heartbeat, and the wait for its answer.
local HOLD_MS = 8000
local FLUSHES_PER_CALL, BYTES_PER_CALL, FAILURES_PER_CALL = 200, 512 * 1024, 500

local calls = {}

local function setFence(run, fence)
  call('HSET', RUNS, run, string.format('%.0f %s', fence, layout.now))
end

local function extendHold()
  call('HSET', RUNS, 'heldUntil', string.format('%d', nowMs + HOLD_MS))
end

-- When each run last wrote. Those that have been silent for longer than `keptMs` are forgotten.
local function readRuns(keptMs)
  local fields, seenAt, latestMs = call('HGETALL', RUNS), {}, 0
  for i = 1, #fields, 2 do
    local timeMs = tonumber(string.match(fields[i + 1], '^%d+ (%d+)$'))
    if timeMs then seenAt[fields[i]], latestMs = timeMs, math.max(latestMs, timeMs) end
  end
  for run, timeMs in pairs(seenAt) do
    if latestMs - timeMs > keptMs then call('HDEL', RUNS, run) end
  end
  return seenAt, latestMs
end

local function callRoll(seenAt, latestMs)
  for run, timeMs in pairs(seenAt) do
    if latestMs - timeMs <= ALIVE_MS then call('HSET', AWAITED, run, '') end
  end
  extendHold()
end

-- Stops waiting for the runs whose names start with `prefix`. Whatever Redis has lost of theirs stays lost.
local function giveUpOn(prefix, silent)
  local fields = call('HGETALL', AWAITED)
  for i = 1, #fields, 2 do
    if string.sub(fields[i], 1, #prefix) == prefix then
      silent[#silent + 1] = fields[i]
      call('HDEL', AWAITED, fields[i])
      call('HSET', RUNS, 'isIncomplete', '1')
    end
  end
end

local function restoreSome()
  local bytes = 0
  for _, handedIn in ipairs(call('ZRANGE', HANDED_IN, 0, FLUSHES_PER_CALL - 1)) do
    call('ZREM', HANDED_IN, handedIn)
    restore.apply(cjson.decode(handedIn).operations)
    bytes = bytes + #handedIn
    if bytes > BYTES_PER_CALL then break end
  end
  return bytes > 0
end

-- One step towards the end of the hold. Returns the state that it leaves.
local function advance(request, silent)
  local heldUntil = tonumber(call('HGET', RUNS, 'heldUntil'))
  if not heldUntil then return 'ready' end
  -- A time too far ahead was set by another server's clock.
  if nowMs > heldUntil or heldUntil > nowMs + HOLD_MS then giveUpOn('', silent) end
  if call('HLEN', AWAITED) > 0 then return 'waiting' end

  local hasLost, isIncomplete = unpack(call('HMGET', RUNS, 'hasLost', 'isIncomplete'))
  local isBusy = restoreSome() or (hasLost and isIncomplete and restore.failOpen(FAILURES_PER_CALL) > 0)
  operations.complete(request.retentionMs)
  if isBusy then return 'restoring' end
  call('HDEL', RUNS, 'heldUntil', 'hasLost', 'isIncomplete')
  return 'ready'
end

function calls.answerRoll(request)
  local run, silent = request.run, {}
  local entry, server, heldUntil = unpack(call('HMGET', RUNS, run, 'server', 'heldUntil'))
  local fence = tonumber(string.match(entry or '0', '^%d+'))
  if fence >= request.fence then error('FENCED: a later call has been answered', 0) end
  local isBehind, isOtherServer = fence < request.acknowledged, request.server and request.server ~= server

  local seenAt, latestMs = readRuns(request.runKeptMs)
  if isOtherServer then call('HSET', RUNS, 'server', request.server) end
  if (isOtherServer and next(seenAt)) or (isBehind and not heldUntil) then callRoll(seenAt, latestMs) end
  if isBehind then
    call('HSET', AWAITED, run, '')
    extendHold()
    return { state = 'behind', fence = fence, nowMs = nowMs }
  end

  setFence(run, request.fence)
  call('HDEL', AWAITED, run)
  -- A node that has just started need not wait for the one that had its address before.
  if request.acknowledged == 0 then giveUpOn(request.address, silent) end
  return { state = advance(request, silent), silent = silent, problems = restore.problems }
end

function calls.handIn(request)
  if request.hasLost then call('HSET', RUNS, 'hasLost', '1') end
  if request.isIncomplete then call('HSET', RUNS, 'isIncomplete', '1') end
  for _, lost in ipairs(request.flushes) do
    call('ZADD', HANDED_IN, lost.position, lost.json)
    -- Later flushes must come after this one, even if this server's clock is behind that of the last.
    if tonumber(lost.position) > (tonumber(call('HGET', RUNS, 'position')) or 0) then
      call('HSET', RUNS, 'position', lost.position)
    end
  end
  setFence(request.run, request.fence)
  extendHold()
  return true
end

function calls.leave(run)
  call('HDEL', AWAITED, run)
  return call('HDEL', RUNS, run)
end

layout.writeEvenIfFull()
local name, argument = unpack(cjson.decode(ARGV[1]))
return cjson.encode(calls[name](argument))
