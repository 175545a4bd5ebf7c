-- Applies operations, each `[name, ...arguments]`, so that one that fails leaves the others alone.

local layout, flush, lists = require('layout'), require('this-flush'), require('status-lists')
local transactions, manyRows, nodes = require('transactions').operations, require('many-rows'), require('nodes')

local operations = {}

local function noteIfAbsent(keys)
  if #keys < 2 or redis.pcall('EXISTS', unpack(keys)) ~= 0 then return end
  for i = 1, #keys do flush.absent[keys[i]] = true end
end

-- New ids are nearly always unused, and only AT transactions have a lock index. One command shows that for a whole
-- flush, and saves one for each operation.
function operations.lookAhead(requests)
  local created, indexes = {}, {}
  for i = 1, #requests do
    local name, xid, id, branchId = unpack(requests[i], 1, 4)
    if name == 'begin' then created[#created + 1] = layout.GLOBAL .. id
    elseif name == 'addBranch' then created[#created + 1] = layout.BRANCH .. branchId
    elseif name == 'move' or name == 'finish' then indexes[#indexes + 1] = layout.LOCK_INDEX .. xid end
  end
  noteIfAbsent(created)
  noteIfAbsent(indexes)
end

-- `overrides` has operations that take the place of the usual ones.
function operations.apply(request, overrides)
  local name = request[1]
  local operation = overrides and overrides[name] or transactions[name] or nodes[name] or manyRows[name]
  local succeeded, result = pcall(operation, unpack(request, 2))
  if succeeded then return result end
  return { error = layout.causeOf(result) }
end

function operations.complete(retentionMs)
  for page in pairs(flush.outcomePages) do redis.call('PEXPIRE', page, retentionMs) end
  lists.write()
end

return operations
