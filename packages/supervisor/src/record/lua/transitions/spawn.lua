-- spawn: admits a child (check, reserve, journal, enqueue), or journals why not.
-- op: { call, spec, deadlineMs? }
-- Reply: { wait } if the run paused for a top-up; the agent hears everything else by mail
function byOwner.spawn(parent, op)
  local function refuse(reason, shortfall)
    Journal.write({
      type = 'refused', node = parent.id, call = op.call, actor = op.spec.actor, task = op.spec.task,
      reason = reason, shortfall = shortfall,
    }, parent)
  end

  if Stopping.reach(parent) or parent.closed then return refuse('scope-closed') end
  if parent.depth >= run.maxDepth then return refuse('depth-exceeded') end
  if run.nodes >= run.maxNodes then return refuse('too-many-nodes') end
  local shortfall, onlyTheRun = Ledger.shortfall(parent, op.spec.limit)
  if not shortfall then return Lifecycle.create(parent, op) end
  if Pausing.forShortfall(shortfall, onlyTheRun) then return { wait = true } end
  refuse('budget-exhausted', shortfall)
end
