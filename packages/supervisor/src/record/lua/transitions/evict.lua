-- evict: takes over the nodes of a worker whose lease has been revoked, and refuses that lease from now on.
-- op: { lease }, and what is known of the worker's death:
--   blameless  none of these nodes caused it
--   crashed    the process ended by itself, so one of the nodes that it ran caused it
--   alone      it ran only one
--   why        in words
function Timers.on.evict(lease)
  local function takeOver(id)
    local node = Store.node(id)
    if node.lease == lease then Lifecycle.takeOver(node, 'worker-lost', Store.get('evicted', lease)) end
  end
  if not Timers.drain('owned:' .. lease, '-inf', '+inf', takeOver) then Timers.set('evict', lease, now) end
end

function transitions.evict(op)
  Claims.withdraw(op.lease)
  if not run.owners[op.lease] then return end
  Store.put('evicted', op.lease, { at = now, blameless = op.blameless, crashed = op.crashed, alone = op.alone, why = op.why })
  Timers.on.evict(op.lease)
end
