-- The names of the keys, and how to read them. ARGV[2] and ARGV[3] are the prefixes of Seata's keys and of ours.

local call = redis.call
local SEATA, OURS = ARGV[2], ARGV[3]
local GLOBAL = SEATA .. 'GLOBAL_'

local seconds, micros = unpack(call('TIME'))
local nowMs = seconds * 1000 + math.floor(micros / 1000)

local layout = {
  SEATA = SEATA,
  GLOBAL = GLOBAL,
  STATUS = SEATA .. 'STATUS_',
  DEADLINES = SEATA .. 'BEGIN_TRANSACTIONS',
  BRANCH = SEATA .. 'BRANCH_',
  BRANCHES = SEATA .. 'BRANCHES_',
  ROW = SEATA .. 'ROW_LOCK_',
  LOCK_INDEX = SEATA .. 'GLOBAL_LOCK',
  OURS = OURS,
  LEASE = OURS .. 'lease:',
  IDS = OURS .. 'ids',
  NODES = OURS .. 'nodes',
  RUNS = OURS .. 'runs',
  BEGIN = '1',
  nowUs = seconds * 1000000 + micros,
  nowMs = nowMs,
  now = string.format('%d', nowMs),
}

-- Lua can pass only a few thousand values to one call.
function layout.callInParts(command, key, values)
  for first = 1, #values, 2000 do
    local last = math.min(first + 1999, #values)
    if key then call(command, key, unpack(values, first, last)) else call(command, unpack(values, first, last)) end
  end
end

function layout.idOf(xid)
  return string.match(xid, '^.*:(%d+)$') or ''
end

function layout.globalKeyOf(xid)
  return GLOBAL .. layout.idOf(xid)
end

-- A missing field is false. Returns nothing if `caller` is redis.pcall and the key has another type.
function layout.readGlobal(caller, key)
  local fields = caller('HMGET', key, 'xid', 'status', 'gmtModified', 'beginTime', 'timeout', 'verdictReason',
    'applicationId', 'transactionServiceGroup', 'transactionName')
  if fields.err then return nil end
  local xid, status, gmtModified, beginTime, timeout, reason, applicationId, group, name = unpack(fields)
  return { xid = xid, status = status, gmtModified = gmtModified, beginTime = beginTime, timeout = timeout,
    reason = reason, applicationId = applicationId, group = group, name = name }
end

-- A key that cannot be read may hide a live transaction, so that counts as one.
function layout.isLive(xid)
  local found = redis.pcall('HGET', layout.globalKeyOf(xid), 'xid')
  return found == xid or type(found) == 'table'
end

-- Outcomes take one byte each, in pages shared by the xids that differ only in their last three digits.
function layout.outcomePlaceOf(xid)
  local digits = string.sub(xid, -3)
  if string.find(digits, '^%d%d%d') then return OURS .. 'outcomes:' .. string.sub(xid, 1, -4), digits + 0 end
  return OURS .. 'outcome:' .. xid, 0
end

-- 0 if none is remembered.
function layout.outcomeOf(xid)
  local page, slot = layout.outcomePlaceOf(xid)
  return string.byte(call('GETRANGE', page, slot, slot)) or 0
end

-- Redis checks its memory only until a script's first write, and allows a deletion even when it is full.
-- So after this, a script can write whatever it needs. KEYS[1] never exists.
function layout.writeEvenIfFull()
  call('DEL', KEYS[1])
end

function layout.causeOf(failure)
  return type(failure) == 'table' and failure.err or tostring(failure)
end

return layout
