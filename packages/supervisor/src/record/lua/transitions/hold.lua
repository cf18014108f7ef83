-- hold: sets money aside before it is spent.
-- op: { hold, amounts, model?, least?, since?, unknown? }
--   With `least` the hold is elastic: it shrinks, down to that, to what the budget could pay if other elastic holds
--   all came back, and waits for them if they are in the way. `unknown` lists dimensions whose cost cannot be told.
-- Reply: { amounts } if granted; { shortfall }; { limited = dimension } if an unknown one has a limit;
--        { stop } if the node is being stopped; { wait } while the run is halted;
--        { wait, since } while other holds are in the way: ask again, with that `since`, at least every second

-- The hold that has waited longest has its payers' next turn, or a large one could be overtaken for ever. A turn
-- lapses if its holder stops asking.
local TURN_LASTS_MS = 2500

-- What an elastic hold asks for now, its payers, and whether it could ever fit.
local function shrink(node, op)
  local amounts, payers, couldFit = {}, {}, true
  for dimension, most in pairs(op.amounts) do
    local _, payer = Ledger.available(node, dimension)
    local potential = Ledger.potential(node, dimension)
    -- A run that can be topped up would rather pause than pay for half an answer.
    local least = payer and payer.id == ROOT and run.onExhausted == 'pause' and most or op.least[dimension] or 0
    amounts[dimension], payers[#payers + 1] = math.max(least, math.min(most, potential)), payer
    couldFit = couldFit and least <= potential
  end
  return amounts, payers, couldFit
end

local function isBehind(payer, since) return payer.turn and payer.turn.lapses > now and payer.turn.since < since end

-- Returns whether the hold must wait. If it need not, the turn passes on.
local function queueUp(node, payers, since, isShort)
  local behind = false
  for _, payer in ipairs(payers) do behind = behind or isBehind(payer, since) end
  if not behind then
    for _, payer in ipairs(payers) do payer.turn = isShort and { since = since, lapses = now + TURN_LASTS_MS } or nil end
    Store.touch()
  end
  if behind or isShort then Journal.awaitMoney(node.lease) end
  return behind or isShort
end

function byOwner.hold(node, op)
  if Stopping.reach(node) then return { stop = node.stop } end
  for _, dimension in ipairs(op.unknown or {}) do
    if select(2, Ledger.available(node, dimension)) then return { limited = dimension } end
  end
  if Pausing.isHalted() then return { wait = true } end

  local amounts, payers, couldFit = op.amounts, nil, false
  if op.least then amounts, payers, couldFit = shrink(node, op) end
  local shortfall, onlyTheRun = Ledger.shortfall(node, amounts)
  local since = op.since or now
  if couldFit and queueUp(node, payers, since, shortfall ~= nil) then return { wait = true, since = since } end
  if shortfall and Pausing.forShortfall(shortfall, onlyTheRun) then return { wait = true } end
  if shortfall then return { shortfall = shortfall } end

  Ledger.hold(node, op.hold, amounts, op.least ~= nil)
  Journal.moneyMoved({ type = 'held', node = node.id, hold = op.hold, amounts = amounts, model = op.model })
  return { amounts = amounts }
end
