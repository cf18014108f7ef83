-- hold: sets money aside before it is spent.
-- op: { hold, amounts }
-- Reply: nothing if granted; { shortfall }; { stop } if the node is being stopped; { wait } while the run is halted
function byOwner.hold(node, op)
  if Stopping.reach(node) then return { stop = node.stop } end
  if Pausing.isHalted() then return { wait = true } end
  local shortfall, onlyTheRun = Ledger.shortfall(node, op.amounts)
  if shortfall and Pausing.forShortfall(shortfall, onlyTheRun) then return { wait = true } end
  if shortfall then return { shortfall = shortfall } end

  node.holds = node.holds or {}
  node.holds[op.hold] = op.amounts
  Ledger.reserve(node, op.amounts)
  Journal.write({ type = 'held', node = node.id, hold = op.hold, amounts = op.amounts })
end
