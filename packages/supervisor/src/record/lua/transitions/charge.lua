-- charge: records what was really spent, whether or not it fits, and closes the hold that it was spent under.
-- op: { amounts, hold?, estimated?, cachedTokens? }
-- Reply: { shortfall } if it did not fit, and the node is stopped; { paused } if the run pauses for a top-up instead
function byOwner.charge(node, op)
  local held = {}
  if op.hold then
    held = node.holds and node.holds[op.hold]
    if not held then return end
  end

  local excess = {}
  for dimension, amount in pairs(op.amounts) do excess[dimension] = amount - (held[dimension] or 0) end
  local shortfall, onlyTheRun = Ledger.shortfall(node, excess)
  Ledger.charge(node, op.hold, op.amounts, op.estimated, op.cachedTokens)

  if not shortfall then return end
  if Pausing.forShortfall(shortfall, onlyTheRun) then return { paused = true } end
  Stopping.stop(node, { reason = 'budget-exhausted', why = 'it spent more than its budget' })
  return { shortfall = shortfall }
end
