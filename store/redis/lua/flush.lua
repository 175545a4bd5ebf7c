-- The script that applies one flush. ARGV[1] is the JSON of `FlushRequest` in ../replies.ts.
--
-- A node numbers its operations, and Redis keeps the number of the last one that it applied: the node's fence.
-- Each flush also gets a position, which orders it among the flushes of all nodes in case it has to be restored.

local layout, flush, operations = require('layout'), require('this-flush'), require('operations')
local call, RUNS = redis.call, layout.RUNS

local request = cjson.decode(ARGV[1])
local requests = request.operations
local entry, lastPosition, heldUntil = unpack(call('HMGET', RUNS, request.run, 'position', 'heldUntil'))
local fence = tonumber(string.match(entry or '0', '^%d+'))

-- A flush that its node gave up on can still arrive, on the old connection, after later ones.
if fence >= request.first then return redis.error_reply('FENCED: later operations have been applied') end
-- The flush before this one failed or ended early, or Redis has lost it.
if fence < request.after then return redis.error_reply('FENCED: earlier operations are missing') end
if heldUntil then return redis.error_reply('FENCED: the nodes are checking that Redis has lost nothing') end

local position = string.format('%.0f', math.max((tonumber(lastPosition) or 0) + 1, layout.nowUs))
local function setFence(caller, applied)
  local fenceAndTime = string.format('%.0f %s', request.first + applied - 1, layout.now)
  return caller('HSET', RUNS, request.run, fenceAndTime, 'position', position)
end

-- The first write tells whether Redis is full. Then new work is refused, but decisions and removals go on, or it
-- could never empty.
flush.run, flush.isRepeat, flush.refusal = request.run, request.isRepeat, request.refusal
local written = setFence(redis.pcall, #requests)
if type(written) == 'table' then
  if not string.find(written.err, 'OOM', 1, true) then return redis.error_reply(written.err) end
  flush.refusal = 'Redis has reached its maxmemory'
  layout.writeEvenIfFull()
  setFence(call, #requests)
end

operations.lookAhead(requests)
local results = {}
for i = 1, #requests do
  results[i] = operations.apply(requests[i])
  if flush.bytesLeft < 0 then break end
end
if #results < #requests then setFence(call, #results) end
operations.complete(request.retentionMs)
return cjson.encode({ position = position, results = results })
