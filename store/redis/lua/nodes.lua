-- What nodes share besides transactions: leases, ids, membership, and the namingserver's group mappings.

local layout, flush = require('layout'), require('this-flush')
local call, nowMs = redis.call, layout.nowMs
local LEASE, IDS, NODES = layout.LEASE, layout.IDS, layout.NODES

local NAMESPACE = layout.SEATA .. 'NAMINGSERVER_NAMESPACE_'
local GROUPS_MAX = 10000

local operations = {}

function operations.ping()
  return true
end

function operations.claim(xid, leaseMs)
  local holder = call('GET', LEASE .. xid)
  if holder and holder ~= flush.run then return false end
  call('SET', LEASE .. xid, flush.run, 'PX', leaseMs)
  return true
end

function operations.release(xid)
  if call('GET', LEASE .. xid) == flush.run then call('DEL', LEASE .. xid) end
  return true
end

function operations.reserveIds(worker, floor, count)
  local start = math.max(tonumber(call('HGET', IDS, worker)) or 0, floor)
  call('HSET', IDS, worker, string.format('%.0f', start + count))
  return string.format('%.0f', start)
end

function operations.heartbeat(address, record, aliveMs)
  call('HSET', NODES, address, string.format('%d %s', nowMs + aliveMs, record))
  return nowMs
end

function operations.nodes()
  local fields, alive = call('HGETALL', NODES), {}
  for i = 1, #fields, 2 do
    local untilMs, record = string.match(fields[i + 1], '^(%d+) (.*)')
    if untilMs and tonumber(untilMs) > nowMs then alive[#alive + 1] = record else call('HDEL', NODES, fields[i]) end
  end
  return alive
end

function operations.leave(address)
  return call('HDEL', NODES, address)
end

function operations.groups(namespace, cluster)
  local fields, groups = call('HGETALL', NAMESPACE .. namespace), {}
  for i = 1, #fields, 2 do
    if fields[i + 1] == cluster then groups[#groups + 1] = fields[i] end
  end
  return groups
end

function operations.setGroup(namespace, cluster, group, mapped)
  local key = NAMESPACE .. namespace
  local current = call('HGET', key, group)
  if not mapped then return current == cluster and call('HDEL', key, group) end
  flush.admitNewWork()
  if not current and call('HLEN', key) >= GROUPS_MAX then
    error('REFUSED the namespace holds ' .. GROUPS_MAX .. ' group mappings, which is its limit', 0)
  end
  return call('HSET', key, group, cluster)
end

return operations
