-- close: an agent's code has ended, so its children are stopped now. Its result may take a while yet: it has to be
-- judged, and steps that lost a race may have spending to report. A replay ends at the same point in the history, and
-- so never hears of these children again.
function byOwner.close(node)
  if (node.live or 0) == 0 or node.stop then return end
  node.closed = true
  Store.touch()
  Stopping.cascade(node)
end
