-- A running node is owned by one worker, known by the fencing number of its lease.

-- `key` is what copies of the worker's mail are signed with. A worker of the first release has none, and gets no copies.
function Owners.assign(node, lease, key)
  node.state, node.lease, node.attempt, node.startedAt = 'running', lease, node.attempt + 1, now
  local owner = run.owners[lease] or { nodes = 0, since = run.events + 1 }
  run.owners[lease], owner.nodes, owner.key = owner, owner.nodes + 1, key
  Store.add('owned:' .. lease, node.id, node.id)
end

function Owners.release(node)
  local lease = node.lease
  node.lease = nil
  Store.remove('owned:' .. lease, node.id)
  local owner = run.owners[lease]
  owner.nodes = owner.nodes - 1
  if owner.nodes > 0 then return end
  -- Unread mail can go: a worker drops whatever it is still running from before its `since`.
  run.owners[lease] = nil
  Mail.drop(lease)
end

-- The node that an operation names, if the attempt that sent it is still the one that counts.
function Owners.check(op)
  local node = Store.node(op.node)
  return node and node.state == 'running' and node.attempt == op.attempt and node
end
