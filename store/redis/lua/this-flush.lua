-- What the operations of one flush share.

local flush = { session = '', isRepeat = false, isFull = false, outcomePages = {} }

function flush.refuseIfFull()
  if flush.isFull then error('REFUSED Redis has reached its maxmemory', 0) end
end

return flush
