-- The budget. For each dimension a node stores three whole numbers:
--   limit     what its spawn stated, if anything
--   reserved  its own open holds, plus what its live children have been given and have not spent
--   spent     by it and everything beneath it
-- The rest of `granted + overrun = free + reserved + spent` follows: with a limit, `free` is what is left of it and
-- `overrun` what has passed it; without one, the node is granted just what it uses.

local DIMENSIONS = { 'tokens', 'usd', 'iterations' }
local LARGEST = 2 ^ 53 - 1 -- beyond it a sum would no longer be exact

local function used(node, dimension) return (node.reserved[dimension] or 0) + (node.spent[dimension] or 0) end

local function limitOf(node, dimension) return node.limit and node.limit[dimension] end

-- What a live node takes from its parent: its whole limit, or more if it has passed that.
local function commitment(node, dimension) return math.max(limitOf(node, dimension) or 0, used(node, dimension)) end

local function add(amounts, dimension, amount)
  local sum = (amounts[dimension] or 0) + amount
  amounts[dimension] = sum ~= 0 and sum or nil
end

-- The one way that money moves. Spending shows in every ancestor at once. A change in a node's commitment, whether
-- drawn, overrun or given back, is a change in what its parent has reserved.
local function move(node, dimension, reserved, spent)
  while node and (reserved ~= 0 or spent ~= 0) do
    local before = commitment(node, dimension)
    add(node.reserved, dimension, reserved)
    add(node.spent, dimension, spent)
    reserved = commitment(node, dimension) - before - spent
    node = Store.node(node.parent)
  end
end

-- What `node` could draw now, and who would pay: the nearest node that states a limit, or nil if none does.
function Ledger.available(node, dimension)
  while node.parent and not limitOf(node, dimension) do node = Store.node(node.parent) end
  local limit = limitOf(node, dimension)
  return math.max(0, (limit or LARGEST) - used(node, dimension)), limit and node
end

-- By how much `node` cannot pay `amounts`, or nil if it can; and whether a top-up of the run would fix that.
function Ledger.shortfall(node, amounts)
  local shortfall, onlyTheRun = nil, true
  for dimension, amount in pairs(amounts or {}) do
    local available, payer = Ledger.available(node, dimension)
    if amount > available then
      shortfall = shortfall or {}
      shortfall[dimension] = amount - available
      onlyTheRun = onlyTheRun and payer ~= nil and payer.id == ROOT
    end
  end
  return shortfall, onlyTheRun
end

function Ledger.reserve(node, amounts)
  for dimension, amount in pairs(amounts or {}) do move(node, dimension, amount, 0) end
end

-- Elastic holds are for single calls, and so end by themselves. Each payer knows how much of them it carries.
local function countElastic(node, amounts, sign)
  for dimension, amount in pairs(amounts) do
    local _, payer = Ledger.available(node, dimension)
    if payer then
      payer.elastic = payer.elastic or {}
      add(payer.elastic, dimension, sign * amount)
    end
  end
end

-- What `node` could draw if every elastic hold on its payer came back whole.
function Ledger.potential(node, dimension)
  local available, payer = Ledger.available(node, dimension)
  if not (payer and payer.elastic) then return available end
  return math.max(0, payer.limit[dimension] - used(payer, dimension) + (payer.elastic[dimension] or 0))
end

function Ledger.hold(node, hold, amounts, elastic)
  node.holds = node.holds or {}
  node.holds[hold] = amounts
  Ledger.reserve(node, amounts)
  if not elastic then return end
  node.elasticHolds = node.elasticHolds or {}
  node.elasticHolds[hold] = true
  countElastic(node, amounts, 1)
end

-- Records spending, and closes the hold that it was made under, if any.
function Ledger.charge(node, hold, amounts, estimated, cachedTokens)
  local held = hold and node.holds[hold] or {}
  for _, dimension in ipairs(DIMENSIONS) do
    move(node, dimension, -(held[dimension] or 0), amounts[dimension] or 0)
    if amounts[dimension] then tally(dimension, amounts[dimension]) end
  end
  if hold then node.holds[hold] = nil end
  if hold and node.elasticHolds and node.elasticHolds[hold] then
    node.elasticHolds[hold] = nil
    countElastic(node, held, -1)
  end
  Journal.moneyMoved({ type = 'charged', node = node.id, hold = hold, amounts = amounts, estimated = estimated, cachedTokens = cachedTokens })

  while estimated and node do
    node.estimated = true
    node = Store.node(node.parent)
  end
end

-- Nobody can now say what the node's open holds really cost, so each is charged in full.
function Ledger.forfeitHolds(node)
  for hold, amounts in pairs(node.holds or {}) do Ledger.charge(node, hold, amounts, true) end
  node.holds = nil
end

-- Gives the parent back what a node that has ended did not spend.
function Ledger.refund(node)
  for dimension in pairs(node.limit or {}) do
    move(Store.node(node.parent), dimension, used(node, dimension) - commitment(node, dimension), 0)
  end
end

function Ledger.balances(node)
  local available = {}
  for _, dimension in ipairs(DIMENSIONS) do
    local amount, payer = Ledger.available(node, dimension)
    available[dimension] = payer and amount
  end
  return { limit = node.limit, reserved = node.reserved, spent = node.spent, available = available }
end
