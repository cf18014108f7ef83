-- A running node is owned by one worker, known by the fencing number of its lease.

function Owners.assign(node, lease)
  node.state, node.lease, node.attempt, node.startedAt = 'running', lease, node.attempt + 1, now
  run.owners[lease] = (run.owners[lease] or 0) + 1
  Store.add('owned:' .. lease, node.id, 0)
end

function Owners.release(node)
  local lease = node.lease
  node.lease = nil
  Store.remove('owned:' .. lease, node.id)
  run.owners[lease] = run.owners[lease] - 1
  if run.owners[lease] > 0 then return end
  -- Unread mail can go: a worker that finds that it owns nothing drops whatever it is still running.
  run.owners[lease], notices.nudges[lease] = nil, true
  Store.drop('mail:' .. lease)
end

-- The node that an operation names, if the attempt that sent it is still the one that counts.
function Owners.check(op)
  local node = Store.node(op.node)
  return node and node.state == 'running' and node.attempt == op.attempt and node
end
