-- proceed: asks whether a node that overspent a run, and so paused it, may go on. Changes nothing.
-- Reply: { wait } while the run is halted
function byOwner.proceed(node)
  return { wait = Pausing.isHalted() and not node.stop }
end
