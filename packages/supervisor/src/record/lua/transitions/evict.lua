-- evict: takes over the nodes of a worker whose lease has been revoked, and refuses that lease from now on.
-- op: { lease, blameless? }, where `blameless` says that the worker is known to have been killed from outside
function Timers.on.evict(lease)
  local function takeOver(id)
    local node = Store.node(id)
    if node.lease == lease then Lifecycle.takeOver(node, 'worker-lost', Store.get('evicted', lease).blameless) end
  end
  if not Timers.drain('owned:' .. lease, '-inf', '+inf', takeOver) then Timers.set('evict', lease, now) end
end

function transitions.evict(op)
  if not run.owners[op.lease] then return end
  Store.put('evicted', op.lease, { at = now, blameless = op.blameless })
  Timers.on.evict(op.lease)
end
