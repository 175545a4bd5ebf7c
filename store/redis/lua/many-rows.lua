-- The steps by which a node takes, marks or frees more rows than fit one call. ../many-rows.ts puts them together.

local layout, flush = require('layout'), require('this-flush')
local locks, transactions = require('locks'), require('transactions')
local call, LOCK_INDEX = redis.call, layout.LOCK_INDEX

local operations = {}

-- Until the branch is added, each part of its rows has an index entry of its own. So if the node dies half way, the
-- rows are freed with the transaction.
local function fieldOf(branchId, part)
  return branchId .. ':' .. part
end

function operations.takePart(xid, id, branchId, part, resourceId, rows)
  local answer = transactions.turnAway(xid, id, branchId)
  if answer then return answer end
  local plan = locks.plan(xid, branchId, resourceId, rows)
  if plan.conflict and not flush.isRestoring then return plan.conflict end
  flush.absent[LOCK_INDEX .. xid] = nil
  locks.take(plan, xid, id, branchId, resourceId, rows, fieldOf(branchId, part))
  local lastBranch = call('LINDEX', layout.BRANCHES .. xid, '-1')
  return { kind = 'taken', shared = table.concat(plan.shared, ';'), lastBranch = lastBranch }
end

-- Only a later branch can share the rows of the part. `lastBranch` was the last one before it, and may be gone.
function operations.returnPart(xid, branchId, part, lastBranch)
  local indexKey, field = LOCK_INDEX .. xid, fieldOf(branchId, part)
  local owned = locks.ownedAmong(locks.keysOf(call('HGET', indexKey, field), {}), xid, branchId)
  local heirs = {}
  for _, branch in ipairs(call('LRANGE', layout.BRANCHES .. xid, '0', '-1')) do
    if branch == lastBranch then heirs = {} else heirs[#heirs + 1] = branch end
  end
  locks.passOn(xid, owned, heirs)
  call('HDEL', indexKey, field)
  return true
end

-- Adds a branch whose rows were taken in `parts` parts, and joins their entries into the one that Seata expects.
function operations.addBranchOfParts(xid, id, branchId, type, status, resourceId, clientId, data, parts, shared)
  local answer = transactions.operations.addBranch(xid, id, branchId, type, status, resourceId, clientId, data, {})
  if answer ~= true then return answer end
  local indexKey, fields, entries = LOCK_INDEX .. xid, {}, {}
  for part = 0, parts - 1 do
    fields[#fields + 1] = fieldOf(branchId, part)
    entries[#entries + 1] = call('HGET', indexKey, fields[#fields]) or nil
  end
  if entries[1] then call('HSET', indexKey, branchId, table.concat(entries, ';')) end
  layout.callInParts('HDEL', indexKey, fields)
  if shared ~= '' then call('HSET', layout.BRANCH .. branchId, locks.SHARED, shared) end
  return true
end

local function ownedAmong(rowKeys, xid, branchId)
  for i = 1, #rowKeys do rowKeys[i] = layout.ROW .. rowKeys[i] end
  return locks.ownedAmong(rowKeys, xid, branchId)
end

function operations.markRows(xid, rowKeys)
  locks.markRollingBack(ownedAmong(rowKeys, xid))
  return true
end

-- Without a branch id, for the whole transaction.
function operations.freeRows(xid, rowKeys, branchId, heirs)
  locks.passOn(xid, ownedAmong(rowKeys, xid, branchId), heirs)
  return true
end

function operations.dropIndex(xid, branchId)
  if branchId then call('HDEL', LOCK_INDEX .. xid, branchId) else call('DEL', LOCK_INDEX .. xid) end
  return true
end

return operations
