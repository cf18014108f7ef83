-- Durable timers. Every commit first fires those that are due, and the run's supervisor commits when one falls due.
-- Work on many nodes is metered by `fuel`: when it runs out, the rest is left to a timer that is due at once.
-- That keeps each script short, however large the run.

Timers.fuel = 400

function Timers.set(kind, id, at)
  Store.add('timers', kind .. ':' .. id, at)
  notices.due = math.min(notices.due or at, at)
end

function Timers.clear(kind, id) Store.remove('timers', kind .. ':' .. id) end

-- Calls `visit` with members of an index, from `min` to `max`, while fuel lasts. `visit` must take its member out.
-- Returns whether all were visited.
function Timers.drain(index, min, max, visit)
  while Timers.fuel > 0 do
    local members = Store.range(index, min, max, math.min(Timers.fuel, 100))
    if #members == 0 then return true end
    for _, member in ipairs(members) do
      if Timers.fuel == 0 then return false end
      Timers.fuel = Timers.fuel - 1
      visit(member)
    end
  end
  return false
end

function Timers.fire()
  -- One at a time, since firing a timer may clear or move others.
  while not run.result do
    local timer = Store.range('timers', '-inf', now, 1)[1]
    if not timer then return end
    -- A timer always gets some fuel to work with, or it could be put off for ever.
    if Timers.fuel < 10 then
      notices.due = now
      return
    end
    Timers.fuel = Timers.fuel - 1
    Store.remove('timers', timer)
    local kind, id = string.match(timer, '^(%a+):(.*)$')
    Timers.on[kind](id)
  end
end

function Timers.next() return tonumber(Store.range('timers', '-inf', '+inf', 1, 'WITHSCORES')[2]) end
