-- cancel: stops a node and everything beneath it, for its parent or for an operator.
-- op: { target }, and `call` from an agent or `why` from an operator
-- Reply: { refused = 'NODE_NOT_FOUND' }, or nothing

function byOwner.cancel(node, op)
  Journal.answer(node, op, { name = op.target })
  Stopping.stop(Store.node(op.target), { reason = 'cancelled', why = 'its parent cancelled it' })
end

function byOperator.cancel(op)
  local target = Store.node(op.target)
  if not target then return { refused = 'NODE_NOT_FOUND' } end
  Stopping.stop(target, { reason = 'cancelled', why = op.why or 'an operator cancelled it' })
end
