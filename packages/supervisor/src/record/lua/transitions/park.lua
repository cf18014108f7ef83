-- park: an agent's code on this worker does not match its history. The run halts, and the agent is queued for any
-- worker that has not tried it yet.
-- op: { why }
function byOwner.park(node, op)
  if not node.divergedOn then run.parked = run.parked + 1 end
  node.divergedOn = { node.lease, unpack(node.divergedOn or {}) }
  Journal.write({ type = 'parked', node = node.id, why = op.why })
  Lifecycle.takeOver(node, 'diverged')
end
