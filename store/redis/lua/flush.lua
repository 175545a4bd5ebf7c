-- The script that applies one flush. ARGV[1] is the JSON of
-- `[session, sequence, isRepeat, retentionMs, [[name, ...arguments], ...]]`; the reply has one result per operation.

local layout = require('layout')
local call, OURS, causeOf = layout.call, layout.OURS, layout.causeOf
local flush, lists = require('this-flush'), require('status-lists')
local transactions, nodes = require('transactions'), require('nodes')

local session, sequence, isRepeat, retentionMs, requests = unpack(cjson.decode(ARGV[1]))

-- A flush that its node gave up on can still arrive, on the old connection, after later ones.
local FENCE, FENCE_MS = OURS .. 'flush:' .. session, '600000'
if (tonumber(call('GET', FENCE)) or 0) >= tonumber(sequence) then return redis.error_reply('STALE flush') end

-- Redis checks its memory only until a script's first write, so that write tells whether it is full. Then new work
-- is refused, but decisions and removals go on, or it could never empty. Deleting is a write that it allows.
local failure = redis.pcall('SET', FENCE, sequence, 'PX', FENCE_MS).err
local isFull = failure and string.find(failure, 'OOM', 1, true)
if isFull then
  call('DEL', FENCE)
  call('SET', FENCE, sequence, 'PX', FENCE_MS)
elseif failure then
  return redis.error_reply(failure)
end

flush.session, flush.isRepeat, flush.isFull = session, isRepeat, isFull
local results = {}
for i = 1, #requests do
  local name = requests[i][1]
  local succeeded, result = pcall(transactions[name] or nodes[name], unpack(requests[i], 2))
  if succeeded then results[i] = result else results[i] = { error = causeOf(result) } end
end
lists.write()
for page in pairs(flush.outcomePages) do call('PEXPIRE', page, retentionMs) end
return cjson.encode(results)
