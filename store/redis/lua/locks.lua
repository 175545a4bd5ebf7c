-- Row locks. Seata keeps a hash per row, and for each transaction an index: an entry per branch, which joins the keys
-- of its rows with semicolons. A Java node frees whatever an entry lists. So the rows that a branch shares with an
-- earlier one are listed apart, in the field `verdictSharedRows` of the branch, which Java ignores.

local layout = require('layout')
local call, callInParts = redis.call, layout.callInParts
local ROW, LOCK_INDEX = layout.ROW, layout.LOCK_INDEX

local locks = { SHARED = 'verdictSharedRows', FREED = 'verdictRowsFreed', ROLLING_BACK = '1' }

-- Appends the keys of an entry to `keys`.
function locks.keysOf(entry, keys)
  local separator, from = ';' .. ROW, entry and 1 -- A resource id may itself contain a semicolon.
  while from do
    local at = string.find(entry, separator, from, true)
    keys[#keys + 1] = string.sub(entry, from, at and at - 1 or -1)
    from = at and at + 1
  end
  return keys
end

-- Those of `keys` that the xid holds, and through this branch if one is given. Java also lists rows that an earlier
-- branch took, and rows that have passed to another transaction since.
function locks.ownedAmong(keys, xid, branchId)
  local owned = {}
  for i = 1, #keys do
    local holder, holdingBranch = unpack(redis.pcall('HMGET', keys[i], 'xid', 'branchId'))
    if holder == xid and (not branchId or holdingBranch == branchId) then owned[#owned + 1] = keys[i] end
  end
  return owned
end

-- 'live'; 'freeing' while the many rows of a live transaction are deleted in steps; 'ended' if we remember its outcome;
-- or else 'unknown'.
local function standingOf(xid)
  local fields = redis.pcall('HMGET', layout.globalKeyOf(xid), 'xid', locks.FREED)
  if fields.err then return 'live' end
  local owner, isFreed = unpack(fields)
  if owner == xid then return isFreed and 'freeing' or 'live' end
  return layout.outcomeOf(xid) == 0 and 'unknown' or 'ended'
end

-- The lock that holds a row, if any, and whether its key exists. `standings` caches `standingOf` for one operation.
--
-- That a lock's transaction is not here is no evidence that the lock is dead: a Java TC keeps the rows of a rollback
-- that it gave up, and another cluster may keep only its locks in this Redis.
function locks.lockOn(key, standings)
  local xid, branchId, status = unpack(call('HMGET', key, 'xid', 'branchId', 'status'))
  -- Java marks rows as rolling back without looking whether they are still locked.
  if not xid then return nil, status end
  local standing = standings[xid] or standingOf(xid)
  standings[xid] = standing
  if standing == 'freeing' then return nil, true end
  -- A branch that joined too late will still be told the outcome, and needs its rows until then.
  if standing == 'ended' and call('EXISTS', layout.BRANCH .. (branchId or '')) == 0 then return nil, true end
  return { xid = xid, branchId = branchId, status = status, isOrphaned = standing ~= 'live' or nil }, true
end

-- Reads what taking `rows` would mean, and changes nothing. `rows` alternates tables and primary keys.
function locks.plan(xid, branchId, resourceId, rows)
  local plan = { keys = {}, places = {}, shared = {}, dead = {} }
  local standings, seen, prefix = { [xid] = 'live' }, {}, ROW .. resourceId .. '^^^'
  for i = 1, #rows, 2 do
    local key = prefix .. rows[i] .. '^^^' .. rows[i + 1]
    if not seen[key] then
      seen[key] = true
      local lock, exists = locks.lockOn(key, standings)
      if lock and lock.xid ~= xid then
        if not plan.conflict or lock.status == locks.ROLLING_BACK then
          plan.conflict = { kind = 'conflict', row = (i - 1) / 2, lock = lock }
        end
      elseif lock and lock.branchId ~= branchId then
        plan.shared[#plan.shared + 1] = key
      else
        local place = #plan.keys + 1
        plan.keys[place], plan.places[place] = key, i
        if exists then plan.dead[#plan.dead + 1] = key end
      end
    end
  end
  return plan
end

-- Takes the free rows of a plan, and lists them in the index under `field`.
function locks.take(plan, xid, id, branchId, resourceId, rows, field)
  local keys, places = plan.keys, plan.places
  if not keys[1] then return end
  call('HSET', LOCK_INDEX .. xid, field, table.concat(keys, ';'))
  callInParts('DEL', nil, plan.dead)
  for i = 1, #keys do
    call('HSET', keys[i], 'xid', xid, 'branchId', branchId, 'transactionId', id, 'resourceId', resourceId,
      'tableName', rows[places[i]], 'pk', rows[places[i] + 1], 'rowKey', string.sub(keys[i], #ROW + 1))
  end
end

-- Passes each of `owned` to the first of the branches `heirs` that asked for it too, and frees the rest.
function locks.passOn(xid, owned, heirs)
  local indexKey, unclaimed, count = LOCK_INDEX .. xid, {}, #owned
  for i = 1, #owned do unclaimed[owned[i]] = true end
  local function claim(entry, branchId)
    local claimed = {}
    for _, key in ipairs(locks.keysOf(entry, {})) do
      if unclaimed[key] then
        call('HSET', key, 'branchId', branchId)
        unclaimed[key], count, claimed[#claimed + 1] = nil, count - 1, key
      end
    end
    return claimed
  end

  for _, heir in ipairs(heirs) do
    if count == 0 then return end
    local branchId, shared = unpack(redis.pcall('HMGET', heir, 'branchId', locks.SHARED))
    if branchId then
      local entry = call('HGET', indexKey, branchId)
      claim(entry, branchId)
      local gained = claim(shared, branchId)
      if gained[1] then
        call('HSET', indexKey, branchId, (entry and entry .. ';' or '') .. table.concat(gained, ';'))
      end
    end
  end
  local free = {}
  for key in pairs(unclaimed) do free[#free + 1] = key end
  callInParts('DEL', nil, free)
end

function locks.markRollingBack(owned)
  for i = 1, #owned do call('HSET', owned[i], 'status', locks.ROLLING_BACK) end
end

-- Takes one row out of the entry in a hash's field.
function locks.unlist(hash, field, entry, key)
  local padded = ';' .. (entry or '') .. ';'
  local first, last = string.find(padded, ';' .. key .. ';', 1, true)
  if not first then return end
  local rest = string.sub(string.sub(padded, 1, first) .. string.sub(padded, last + 1), 2, -2)
  if rest == '' then call('HDEL', hash, field) else call('HSET', hash, field, rest) end
end

return locks
