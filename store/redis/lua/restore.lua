-- Applies again what Redis acknowledged and then lost. Only operations that took effect come here, and they must take
-- effect again even if something that they followed is lost for good.

local layout, flush = require('layout'), require('this-flush')
local operations, transactions = require('operations'), require('transactions')
local call, GLOBAL, BEGIN = redis.call, layout.GLOBAL, layout.BEGIN
local usual, isAmong = transactions.operations, transactions.isAmong

local COMMIT = { statuses = ',2,3,8,9,10,16,19,', failed = '10', rows = 'release' }
local ROLLBACK = { statuses = ',4,5,6,7,11,12,13,14,17,20,', failed = '12', rows = 'mark-rolling-back' }
local CONTRADICTED = 'Redis lost a decision, and the opposite one was made since. Its branches may have heard both'
local IN_DOUBT = 'Redis lost work that could not be restored. This may have been committed, or may lack branches'

-- `problems` lists what an operator must look at.
local restore, overrides = { problems = {} }, {}

local function report(xid, problem)
  restore.problems[#restore.problems + 1] = { xid = xid, problem = problem }
end

local function decisionOf(status)
  return isAmong(COMMIT.statuses, status) and COMMIT or isAmong(ROLLBACK.statuses, status) and ROLLBACK or nil
end

local function areOpposite(status, other)
  return decisionOf(status) and decisionOf(other) and decisionOf(status) ~= decisionOf(other)
end

local function setStatus(global, key, ...)
  transactions.setStatus(global.xid, key, global.status, global.reason, ...)
end

-- A failed transaction waits for an operator, so no node sends the second decision to any further branch.
local function failIfOpposite(global, key, status)
  if not areOpposite(global.status, status) then return end
  setStatus(global, key, decisionOf(global.status).failed, 'keep', CONTRADICTED)
  report(global.xid, CONTRADICTED)
end

function overrides.addBranch(xid, id, ...)
  local holder, status = unpack(call('HMGET', GLOBAL .. id, 'xid', 'status'))
  if usual.addBranch(xid, id, ...) ~= true then
    report(xid, 'Redis lost a row lock, and another transaction holds the row now')
  elseif holder == xid and status ~= BEGIN then
    report(xid, 'Redis lost a branch until after the decision, so it may not hear the outcome')
  end
  return true
end

-- A node has read the transaction as `found`, past Begin, and may have told RMs. If the node moved it there itself,
-- `from` and `rowsAction` are those of its move.
function overrides.decided(xid, id, found, from, rowsAction)
  local key, fields, branches = GLOBAL .. id, unpack(found)
  local status, reason, beginTime, timeout, applicationId, group, name = unpack(fields, 2)
  local deadline = string.format('%d', (tonumber(beginTime) or 0) + (tonumber(timeout) or 0))
  usual.begin(xid, id, applicationId or '', group or '', name or '', timeout or '0', beginTime or '0', deadline)
  local global = layout.readGlobal(call, key)
  if global.xid ~= xid then
    if areOpposite(layout.outcomeOf(xid), status) then report(xid, CONTRADICTED) end
    return true
  end
  if global.status == BEGIN then
    for _, branch in ipairs(branches) do
      local branchId, branchType, branchStatus, resourceId, clientId, data = unpack(branch)
      if branchId then
        usual.addBranch(xid, id, branchId, branchType, branchStatus or '0', resourceId or '', clientId or '',
          data or '', {})
      end
    end
    local decision = decisionOf(status)
    if not (from and isAmong(from, BEGIN)) then rowsAction = decision and decision.rows or 'keep' end
    setStatus(global, key, status, rowsAction, reason or '')
  elseif from and isAmong(from, global.status) then
    setStatus(global, key, status, rowsAction, reason or '')
  else
    failIfOpposite(global, key, status)
  end
  return true
end

function overrides.finish(xid, id, from, outcome)
  if usual.finish(xid, id, from .. BEGIN .. ',', outcome) then return true end
  local global = layout.readGlobal(call, GLOBAL .. id)
  if global.xid ~= xid then
    if layout.outcomeOf(xid) == 0 then transactions.remember(xid, outcome) end
  elseif global.reason ~= CONTRADICTED then
    failIfOpposite(global, GLOBAL .. id, outcome)
  end
  return true
end

function restore.apply(requests)
  flush.isRestoring, flush.isRepeat = true, true
  for _, request in ipairs(requests) do
    local result = operations.apply(request, overrides)
    if type(result) == 'table' and result.error then report(request[2], result.error) end
  end
end

-- Fails up to `count` open transactions, because a timeout would roll back one whose commit was lost.
-- Returns how many it looked at.
function restore.failOpen(count)
  flush.isRestoring = true
  local keys = call('ZRANGE', layout.DEADLINES, 0, count - 1)
  for _, key in ipairs(keys) do
    local global = layout.readGlobal(redis.pcall, key)
    if global and global.xid and global.status == BEGIN then
      pcall(setStatus, global, key, ROLLBACK.failed, ROLLBACK.rows, IN_DOUBT)
      report(global.xid, IN_DOUBT)
    end
    call('ZREM', layout.DEADLINES, key)
  end
  return #keys
end

return restore
