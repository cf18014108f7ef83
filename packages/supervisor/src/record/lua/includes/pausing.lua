-- A run is halted while it is paused, or while any of its agents is parked on code that no longer matches its
-- history. A halted run starts no leaf and grants no hold.

function Pausing.isHalted() return run.paused ~= nil or run.parked > 0 end

-- `cause` is 'operator', 'interrupt' or 'budget'. An operator's pause outranks the others, which lift more easily.
function Pausing.pause(cause, shortfall)
  if run.paused and (run.paused == 'operator' or cause ~= 'operator') then return end
  run.paused = cause
  Journal.write({ type = 'paused', cause = cause, shortfall = shortfall })
end

-- Workers hear of it, and try again whatever was made to wait.
local function announceRelease(event)
  Journal.announce(event)
  for _, queue in pairs(run.queues) do Queues.offer(queue) end
end

function Pausing.resume()
  run.paused = nil
  announceRelease({ type = 'resumed' })
end

function Pausing.unpark(node)
  node.divergedOn, run.parked = nil, run.parked - 1
  announceRelease({ type = 'unparked', node = node.id })
end

-- Pauses the run, and returns true, if it was started so and a top-up would cover this shortfall.
function Pausing.forShortfall(shortfall, onlyTheRun)
  if run.onExhausted ~= 'pause' or not onlyTheRun then return false end
  Pausing.pause('budget', shortfall)
  return true
end
