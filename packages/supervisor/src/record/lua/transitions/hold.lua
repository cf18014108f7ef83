-- hold: sets money aside before it is spent.
-- op: { hold, amounts, model?, least?, unknown? }
--   With `least` the hold is elastic: it shrinks, down to that, to what the budget could pay if other elastic holds
--   all came back, and waits for them if they are in the way. `unknown` lists dimensions whose cost cannot be told.
-- Reply: { amounts } if granted; { shortfall }; { limited = dimension } if an unknown one has a limit;
--        { stop } if the node is being stopped; { wait } while the run is halted, or other holds are in the way

local function shrink(node, op)
  local amounts, canWait = {}, true
  for dimension, most in pairs(op.amounts) do
    local least, potential = op.least[dimension] or 0, Ledger.potential(node, dimension)
    amounts[dimension] = math.max(least, math.min(most, potential))
    canWait = canWait and least <= potential
  end
  return amounts, canWait
end

function byOwner.hold(node, op)
  if Stopping.reach(node) then return { stop = node.stop } end
  for _, dimension in ipairs(op.unknown or {}) do
    if select(2, Ledger.available(node, dimension)) then return { limited = dimension } end
  end
  if Pausing.isHalted() then return { wait = true } end

  local amounts, canWait = op.amounts, false
  if op.least then amounts, canWait = shrink(node, op) end
  local shortfall, onlyTheRun = Ledger.shortfall(node, amounts)
  if shortfall and canWait then
    Journal.awaitCharge(node.lease)
    return { wait = true }
  end
  if shortfall and Pausing.forShortfall(shortfall, onlyTheRun) then return { wait = true } end
  if shortfall then return { shortfall = shortfall } end

  Ledger.hold(node, op.hold, amounts, op.least ~= nil)
  Journal.write({ type = 'held', node = node.id, hold = op.hold, amounts = amounts, model = op.model })
  return { amounts = amounts }
end
