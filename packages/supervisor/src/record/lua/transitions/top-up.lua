-- topUp: adds to the run's limits, and to its time. A run that paused for want of money goes on.
-- op: { amounts, deadlineMs? }
-- Reply: { refused = 'RUN_ENDED' | 'NO_LIMIT' | 'TOO_LARGE', dimension }, or nothing
function byOperator.topUp(op)
  local root = Store.node(ROOT)
  if root.stop then return { refused = 'RUN_ENDED' } end
  if op.deadlineMs and not root.deadline then return { refused = 'NO_LIMIT', dimension = 'deadlineMs' } end
  for dimension, amount in pairs(op.amounts) do
    local limit = root.limit and root.limit[dimension]
    if not limit then return { refused = 'NO_LIMIT', dimension = dimension } end
    if limit + amount >= 2 ^ 53 then return { refused = 'TOO_LARGE', dimension = dimension } end
  end

  for dimension, amount in pairs(op.amounts) do root.limit[dimension] = root.limit[dimension] + amount end
  if op.deadlineMs then
    root.deadline = root.deadline + op.deadlineMs
    Timers.set('deadline', ROOT, root.deadline)
  end
  Journal.write({ type = 'topped-up', amounts = op.amounts, deadline = root.deadline })
  if run.paused == 'budget' then Pausing.resume() end
end
