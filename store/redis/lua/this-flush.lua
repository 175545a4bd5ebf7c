-- What the operations of one flush share.

local flush = {
  -- Names the sending node, from its start to its end.
  run = '',
  -- The flush may have been applied before, and its reply lost.
  isRepeat = false,
  -- The operations were acknowledged once, and Redis has lost them: see recovery.lua.
  isRestoring = false,
  -- Why Redis takes no new transactions and branches, if it does not.
  refusal = false,
  -- Redis serves nobody else during a flush, so one ends early once it has read this much of contexts and lock indexes.
  bytesLeft = 1024 * 1024,
  -- Keys that are known not to exist.
  absent = {},
  -- The pages of outcomes that were written to.
  outcomePages = {},
}

function flush.admitNewWork()
  if flush.refusal then error('REFUSED ' .. flush.refusal, 0) end
end

return flush
